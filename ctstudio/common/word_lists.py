"""Lists of names in messages."""

from collections.abc import Sequence

LISTED_NAMES = 4


def listed(names: Sequence[str], most: int = LISTED_NAMES) -> str:
    """Join the first few names, and count the rest."""
    first, more = ", ".join(names[:most]), len(names) - most
    return f"{first} and {more:,} more" if more > 0 else first
