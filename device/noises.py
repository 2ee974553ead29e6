"""The recorded noises that a channel can add. This file imports nothing, so that `--help` can list them quickly."""

# Each one's record in the MIT-BIH Noise Stress Test Database.
NOISES = {"baseline": "bw", "muscle": "ma", "electrode": "em"}
