"""The structures that sessions, recovery copies and batches store, as docs/sessions.md describes them.

Their field names and defaults are the file format, and never follow a change in the classes that they stand for.
Each has `of`, which makes it from the live object, and `restored`, which makes that object again and so checks it.
To change what is stored, raise the format's number, and keep the old structure with an upgrade as `format_1` does.
"""
