"""Which quantity a file's values are in, when it says so, and when it does not."""

import numpy as np

from ctstudio.analysis.windows import sampled_values
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.volume import quantity_name

LARGEST_DENSITY = 30.0
AIR_IS_BELOW_HU = -700.0
WATER_LIKE = (0.7, 1.5)


def apparent_quantity(values: Floats) -> str | None:
    """Return what the values look like. CT numbers show by their air; values about 1 count as electron density."""
    some = sampled_values(values)
    if not (some := some[np.isfinite(some)]).size:
        return None
    low, high = np.percentile(some, [0.5, 99.5])
    if low < AIR_IS_BELOW_HU:
        return "hu"
    matter = some[some > 0.3 * high]
    is_density = low > -0.5 and matter.size and WATER_LIKE[0] < np.median(matter) < WATER_LIKE[1]
    return "electron-density" if is_density and high < LARGEST_DENSITY else None


def suits(quantity: str, apparent: str | None) -> bool:
    return apparent is None or (quantity == "hu") == (apparent == "hu")


def settle_quantity(values: Floats, given: str | None, stated: str | None) -> tuple[str, tuple[str, ...]]:
    """Return the quantity, and warnings. The user's word counts before the file's."""
    apparent = apparent_quantity(values)
    if given:
        reasons = []
        if stated and stated != given:
            reasons.append(f"The file says that it holds {_lower(stated)}.")
        if apparent and not suits(given, apparent):
            reasons.append(f"Its values look like {_lower(apparent)}.")
        warning = " ".join([f"The volume is taken as {_lower(given)}, as you asked.", *reasons])
        return given, (warning,) if reasons else ()
    if stated and suits(stated, apparent):
        return stated, ()
    if apparent is None:
        raise InputError("the file does not say what its values are; give the quantity", field="quantity")
    said = f"says that it holds {_lower(stated)}, unlike its values" if stated else "does not say what its values are"
    return apparent, (f"The file {said}. They are taken as {_lower(apparent)}; if that is wrong, give the quantity.",)


def _lower(quantity: str) -> str:
    return "CT numbers" if quantity == "hu" else quantity_name(quantity).lower()
