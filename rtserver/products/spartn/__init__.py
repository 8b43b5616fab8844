"""SPARTN: PPP-RTK as one broadcast, in a format that receivers read."""
