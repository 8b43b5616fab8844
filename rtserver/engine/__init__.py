"""Time-stamped bytes or events in, network states out. Live service and replay drive the same object."""
