"""The open work and its background jobs, with no Qt."""
