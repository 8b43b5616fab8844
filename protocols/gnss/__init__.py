"""The records and tables that every layer shares. Metres, seconds, radians and GPS nanoseconds."""
