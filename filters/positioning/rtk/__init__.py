"""A rover that differences against one base, real or virtual: the yardstick for corrections."""
