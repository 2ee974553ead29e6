"""From plain numbers to a recording: what text, spreadsheets and array formats share."""
