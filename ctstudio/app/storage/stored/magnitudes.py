"""Refusing stored lengths and angles that arithmetic cannot bear, wherever in an index they lie."""

import msgspec

from ctstudio.common.errors import InputError
from ctstudio.common.limits import LARGEST_NUMBER

_UNITS = ("_mm", "_deg")


def require_bearable_places(stored: object, field: str = "") -> None:
    """Fields are known by the units in their names. Others, such as the cost of a run that failed, may be any size."""
    if isinstance(stored, msgspec.Struct):
        for name in stored.__struct_fields__:
            require_bearable_places(getattr(stored, name), name)
    elif isinstance(stored, tuple | dict):
        for one in stored.values() if isinstance(stored, dict) else stored:
            require_bearable_places(one, field)
    elif isinstance(stored, float) and abs(stored) > LARGEST_NUMBER and field.endswith(_UNITS):
        raise InputError(f"is damaged: {stored:g} is too large", field=field)
