"""From float ambiguities to integers."""
