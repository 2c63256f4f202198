"""The ``ctstudio`` command."""
