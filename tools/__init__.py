"""Checks of the source that CI runs. They are not part of the wheel."""
