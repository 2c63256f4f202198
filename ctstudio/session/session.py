"""The open scan, its calibration and its result. Every action here may take seconds."""

from pathlib import Path

from ctstudio.calibration.beam import calibrate
from ctstudio.data.beam import Beam
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.formats.atomic import require_writable
from ctstudio.formats.beam_file import open_calibration, save_calibration
from ctstudio.formats.scan_file import open_scan
from ctstudio.formats.volume_file import save_volume
from ctstudio.session.planes import Stack, projection_stack
from ctstudio.session.run import Run
from ctstudio.simulation.demos import Comparison, Demo, make_demo


class Session:
    """An action that fails changes nothing."""

    def __init__(self) -> None:
        self.scan: Scan | None = None
        self.projections: Stack | None = None
        self.demo: Demo | None = None
        self.volume: Volume | None = None
        self.comparison: Comparison | None = None
        self.has_unsaved_volume = False

    def open_scan(self, path: Path) -> None:
        self._start(open_scan(path), None)

    def open_demo(self, name: str) -> None:
        demo = make_demo(name)
        self._start(demo.scan, demo)

    def use_calibration(self, path: Path) -> None:
        self._use(open_calibration(path))

    def calibrate(self, material: str, density_g_cm3: float | None, kvp: float | None, path: Path) -> None:
        """Measure the beam on the open scan, save it and use it."""
        assert self.scan
        require_writable(path)
        self.scan.require_not_overwritten(path)
        beam = calibrate(self.scan, material, density_g_cm3=density_g_cm3, kvp=kvp)
        save_calibration(beam, path)
        self._use(beam)

    def reconstruct(self, run: Run) -> None:
        if volume := run.execute():
            self.comparison = self.demo.compare(volume) if self.demo and run.is_complete else None
            self.volume, self.has_unsaved_volume = volume, self.demo is None

    def save_volume(self, path: Path) -> None:
        assert self.scan and self.volume
        self.scan.require_not_overwritten(path)
        save_volume(self.volume, path)
        self.has_unsaved_volume = False

    def _use(self, calibration: Beam) -> None:
        assert self.scan
        self.scan = self.scan.with_calibration(calibration)

    def _start(self, scan: Scan, demo: Demo | None) -> None:
        self.projections = projection_stack(scan)
        self.scan, self.demo, self.volume, self.comparison = scan, demo, None, None
        self.has_unsaved_volume = False
