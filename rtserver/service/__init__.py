"""The running server: sources, engine, caster, broker and status page, joined."""
