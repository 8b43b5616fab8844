"""Positions from observations: a PPP rover, an RTK rover, and the static survey."""
