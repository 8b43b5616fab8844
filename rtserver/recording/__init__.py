"""Recording all that an engine is given, and playing it back."""
