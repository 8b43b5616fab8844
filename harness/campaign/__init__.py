"""Faults put into real networks, and what an independent rover makes of the outcome."""
