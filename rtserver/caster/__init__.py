"""The NTRIP caster: who may connect, and which stream each client gets. It runs on the event loop."""
