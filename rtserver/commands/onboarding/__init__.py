"""Getting a network going: `init` drafts a configuration, and `check` tries one."""
