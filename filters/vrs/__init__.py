"""Virtual stations: observations synthesised from a network state."""
