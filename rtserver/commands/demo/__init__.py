"""The demonstration: a simulated network through the real caster, and a rover that uses it."""
