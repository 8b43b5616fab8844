"""The live watch on the stations' positions."""
