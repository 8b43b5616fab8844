"""NTRIP, without sockets."""
