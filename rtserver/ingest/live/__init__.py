"""Streams that we fetch from others, and the connections that carry them."""
