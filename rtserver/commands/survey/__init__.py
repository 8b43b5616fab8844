"""`rtserver survey`: files in, a station list and a report out."""
