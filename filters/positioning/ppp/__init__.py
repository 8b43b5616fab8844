"""Precise point positioning of one receiver from state-space corrections, with integer ambiguities."""
