"""Where observations and orbits come from: live streams, files, and sources of precise orbits."""
