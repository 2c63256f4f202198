"""What the headers of a file or a folder say about its scan."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ctstudio.core.scanner_kernel import ScannerKernel
from ctstudio.io.scans.stack import Stack

UNCONFIRMED = "Left and right, and head and foot, are unconfirmed for this format. Check them on an asymmetric phantom."
UNTRIED = "This format has not been tried on real projections, so flips and the direction of rotation are unconfirmed."
NOMINAL_BEAM = "The spectrum is modelled from the stated voltage and filter. Calibrate before trusting densities."
UNKNOWN_FILTRATION = "Only the tube voltage is taken from the files, so the filtration and any bowtie are estimated."
LISTED_NAMES = 4
TomlValues = dict[str, Any]


@dataclass(kw_only=True)
class ScanHeader:
    """A scan's header: what its files state, and the arrays that they hold.

    The tables are those of a scan.toml, as far as the files state them. In `data`, a text names one of `stacks`.
    """

    kind: str
    path: Path
    stacks: dict[str, Stack] = field(default_factory=dict)
    geometry: TomlValues = field(default_factory=dict)
    data: TomlValues = field(default_factory=dict)
    spectrum: TomlValues = field(default_factory=dict)
    scanner_kernel: ScannerKernel | None = None
    skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_by_names: bool = False  # whether the arrays' roles are only our reading of their names
    shape: tuple[int, ...] = ()  # of the projections, by a header that has none beside it


def listed(names: Sequence[str]) -> str:
    """Join the first few names for a message, and count the rest."""
    first, more = ", ".join(names[:LISTED_NAMES]), len(names) - LISTED_NAMES
    return f"{first} and {more:,} more" if more > 0 else first
