"""Static coordinates of many stations at once, by Schreiber's differences."""
