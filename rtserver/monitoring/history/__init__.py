"""What outlives a restart: alarms, availability, the ionosphere and sessions, in SQLite."""
