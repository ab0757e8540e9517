"""Speed, as ratios to peers in the same run: `python3 installer/bootstrap.py bench`."""
