"""What has been worked out of a scan's projections, so that an edit or a run need not read them all again."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from ctstudio.app.editing.reading_edits import edited_readings
from ctstudio.app.editing.recipe import ScanInputs
from ctstudio.app.editing.scan_edits import Typed
from ctstudio.app.editing.source import LoadedScan
from ctstudio.core.scan import Scan


@dataclass(frozen=True, eq=False)
class EditedScan:
    """A scan that is ready to reconstruct, with what it was made from."""

    loaded: LoadedScan
    inputs: ScanInputs
    whole: Scan  # with the typed readings, and no other edit
    scan: Scan
    later_warnings: tuple[str, ...]  # that correcting and binning have added

    @classmethod
    def of(
        cls,
        loaded: LoadedScan,
        inputs: ScanInputs,
        typed_grid: Typed,
        earlier: Iterable["EditedScan"] = (),
        whole: Scan | None = None,
    ) -> "EditedScan":
        """The same as `ScanInputs.scan`, but with the readings of one of the `earlier` if they would not differ."""
        alike = next((one for one in earlier if one.has_readings_of(loaded, inputs)), None)
        whole = alike.whole if alike else whole or edited_readings(loaded.scan, inputs.readings)
        rest = replace(inputs, readings={})
        described = rest.uncorrected(whole, typed_grid)
        if alike is None:
            scan = rest.scan(whole, typed_grid)
            return cls(loaded, inputs, whole, scan, scan.warnings[len(described.warnings) :])
        beam = alike.scan.beam
        if inputs.beam.in_effect() != alike.inputs.beam.in_effect():
            inputs.corrections.require_voltage_of(described.beam)
            geometry, binning, _ = rest.layout(whole, typed_grid)
            beam = binning.beam(described.beam) if binning.changes(geometry) else described.beam
        warnings = (*described.warnings, *alike.later_warnings)
        return replace(
            alike, inputs=inputs, scan=replace(alike.scan, grid=described.grid, beam=beam, warnings=warnings)
        )

    def has_readings_of(self, loaded: LoadedScan, inputs: ScanInputs) -> bool:
        """The grid has no bearing on them. Nor has the beam, but a crop rescales the scatter of a calibrated one."""
        own = self.inputs
        is_beam_free = not inputs.beam.calibration or inputs.beam.in_effect() == own.beam.in_effect()
        return (
            loaded is self.loaded
            and is_beam_free
            and replace(inputs, beam=own.beam, scanner=own.scanner, records=own.records) == own
        )
