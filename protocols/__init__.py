"""Bytes to records and back. No sockets and no wall clock. Private to rtserver."""
