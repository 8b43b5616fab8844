"""`rtserver validate`: each station in turn plays the rover, against the others."""
