"""The public calls. `ctstudio.__all__` lists them, and docs/python.md describes them."""
