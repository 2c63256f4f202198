"""The anti-scatter grid that a vendor's export names."""

import re

from ctstudio.core.beam import GRID_RATIOS
from ctstudio.io.beam_file import GRID_KEY
from ctstudio.io.scans.header_fields import plain_name
from ctstudio.io.scans.scan_header import ScanHeader

_ABSENT = ("", "none", "no", "nogrid", "off", "out", "false", "0")
_RATIO = re.compile(r"(\d+(?:\.\d+)?)\s*(?::|to)\s*1(?!\d)|(?<![a-z])r(?:atio)?[\s_=]*(\d+(?:\.\d+)?)", re.IGNORECASE)


def add_grid(header: ScanHeader, name: str) -> None:
    """Add the grid to the header's spectrum if its name gives its ratio, as ``15:1`` and ``r15`` do."""
    if plain_name(name) in _ABSENT or not header.spectrum:
        return
    ratio = float(found[1] or found[2]) if (found := _RATIO.search(name)) else 0.0
    if GRID_RATIOS[0] <= ratio <= GRID_RATIOS[1]:
        header.spectrum[GRID_KEY] = {"ratio": ratio}
    else:
        header.notes.append(
            f"The export names the anti-scatter grid '{name}' without its ratio. "
            f"It is modelled only if [spectrum] has a line such as {GRID_KEY} = {{ ratio = 10 }}."
        )
