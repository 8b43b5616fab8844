"""Whether the stations can be trusted: their positions, and the quality of their observations."""
