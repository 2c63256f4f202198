"""The public functions that put a session's work into one call, for scripts."""
