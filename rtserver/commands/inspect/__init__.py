"""What `rtserver inspect` says about a file."""
