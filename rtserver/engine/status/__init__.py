"""What an operator wants to know of an engine."""
