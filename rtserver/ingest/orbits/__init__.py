"""Precise orbits for the live service: from a folder of SP3 files, or from an SSR stream."""
