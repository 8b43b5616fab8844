"""Which ephemerides to believe when their sources disagree."""
