"""Corrections between the stations, with their predicted errors."""
