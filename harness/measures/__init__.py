"""What is measured besides the error: heartbeats, wave intervals, fetal beats and gross failures."""
