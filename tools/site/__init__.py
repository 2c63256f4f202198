"""Builds the manual's site from the Markdown pages and the docstrings. Run it as `python -m tools.site`."""
