"""A recipe and its parts as they are typed, which need not be valid yet, and the edits that users make."""
