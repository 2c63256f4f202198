"""What the headers of a file or a folder say about its scan."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ctstudio.common.errors import InputError
from ctstudio.core.beam import HIGHEST_KVP, LOWEST_KVP
from ctstudio.core.identity import Identity
from ctstudio.core.scanner_kernel import ScannerKernel
from ctstudio.io.scans.margins import NO_MARGINS, Margins
from ctstudio.io.scans.stack import Stack

NOMINAL_BEAM = "The spectrum is modelled from the stated voltage and filter. Calibrate before trusting densities."
STEADY_VOLTAGE = 0.05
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
    patient_position: str = ""  # one of `POSITION_NAMES`, if the files state it
    identity: Identity | None = None
    acquired: str = ""  # ISO 8601; without it, the date of the identity's study stands in
    is_orientation_settled: bool = True  # whether the format's convention rules out a mirror or a turn
    orientation_warning: str = ""  # what the orientation rests on; it is left out once the user has stated that
    margins: Margins = NO_MARGINS  # of the stored frames
    is_row_offset_signed: bool = True  # or else the format leaves its sign open, and the data may show it
    earlier: "ScanHeader | None" = None  # as an earlier release read the same files, if saved work needs that
    skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_by_names: bool = False  # whether the arrays' roles are only our reading of their names
    shape: tuple[int, ...] = ()  # of the projections, by a header that has none beside it
    frames_fault: InputError | None = None  # why the files beside such a header are not its projections

    def add_voltage(self, voltages_kv: Sequence[float | None]) -> None:
        """State a tube of unknown filtration, if these readings of its voltage agree and are those of an X-ray tube."""
        stated_kv = [kv for kv in voltages_kv if kv]
        if not stated_kv or not LOWEST_KVP <= (kvp := statistics.median(stated_kv)) <= HIGHEST_KVP:
            return
        if max(stated_kv) - min(stated_kv) > STEADY_VOLTAGE * kvp:
            self.warnings.append(
                f"The tube voltage changes from {min(stated_kv):g} to {max(stated_kv):g} kV during the scan. "
                "That is not modelled, so the beam is left unknown."
            )
        else:
            self.spectrum = {"kvp": kvp}
