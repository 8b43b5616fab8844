"""What can be amiss with a station, a group or the server: typed inside, and text only at the edge."""
