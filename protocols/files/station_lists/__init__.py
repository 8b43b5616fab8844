"""The forms in which stations are listed. Each reader gives rows, and `files/stations.py` the stations."""
