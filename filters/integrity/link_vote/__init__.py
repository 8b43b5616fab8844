"""Holds every link against its neighbours before any product uses it."""
