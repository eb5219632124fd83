"""Every Redis key and script, and the embedded server. docs/storage.md gives the format."""
