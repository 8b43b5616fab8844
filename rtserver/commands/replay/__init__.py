"""Logged data through the engine, into files or a caster."""
