"""What `reconstruct` can write beside its volume of how far that can be off, and of what it estimated."""

from argparse import ArgumentParser, Namespace
from itertools import permutations
from pathlib import Path

from ctstudio.app.calibration_records import recorded_scan
from ctstudio.app.estimated_calibration import NOTHING_TO_KEEP, check_keeping, for_whole_detector, with_records_of_run
from ctstudio.app.saved_work import SavedWork
from ctstudio.app.storage.scanners import scanner_file
from ctstudio.cli.inputs import chosen_calibration
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.corrections import Calibration
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.io.calibration_file import save_calibration
from ctstudio.io.common.atomic import require_writable
from ctstudio.io.uncertainty_maps import save_uncertainty_parts
from ctstudio.io.volume_file import require_savable, save_companion, volume_ending
from ctstudio.io.volumes.export_choices import ExportChoices
from ctstudio.recon.methods import Subject
from ctstudio.recon.settings import Settings


def add_trust_outputs(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the uncertainty and the estimates")
    group.add_argument(
        "--uncertainty",
        dest="uncertainty_file",
        metavar="FILE",
        type=Path,
        help="write the 95 %% bound on the error of a mean over about 10 mm around each voxel, in any format of -o",
    )
    group.add_argument(
        "--uncertainty-parts", metavar="FOLDER", type=Path, help="write each part of that bound, in the format of -o"
    )
    group.add_argument(
        "--save-calibration", metavar="FILE", type=Path, help="keep the estimates as a calibration, such as beam.toml"
    )


class TrustOutputs:
    """The bound, its parts and the calibration that flags ask for. They are checked at once, before the long work."""

    def __init__(self, options: Namespace) -> None:
        self._options = options
        self._bound, self._parts = options.uncertainty_file, options.uncertainty_parts
        self._calibration, self._ending = options.save_calibration, volume_ending(options.output)
        self.paths: list[Path] = [path for path in (self._bound, self._parts, self._calibration) if path]
        others = [path for path in (options.output, options.images, options.report) if path]
        for one, other in permutations((*self.paths, *others), 2):
            if (one in self.paths or other in self.paths) and one.resolve().is_relative_to(other.resolve()):
                raise InputError("is another output, or lies within one; choose another name", field="output", file=one)
        if self._bound:
            require_savable(self._bound)
        if self._parts:
            require_writable(self._parts, as_folder=True)
        if self._calibration:
            with error_context(field="--save-calibration", file=self._calibration):
                _require_nothing_lost(self._calibration, options)

    @property
    def typed_settings(self) -> dict[str, str]:
        return {"uncertainty": "true"} if self._bound or self._parts else {}

    def require_possible(self, settings: Settings, *, is_of_one_scan: bool) -> None:
        if self.typed_settings and not settings.uncertainty:
            raise InputError(f"is not offered by {settings.method}, which takes several scans", field="--uncertainty")
        with error_context(field="--save-calibration"):
            if self._calibration and settings.as_stated:
                raise InputError("has nothing to keep from a run that takes the scan as stated")
            if self._calibration and not is_of_one_scan:
                raise InputError("needs a run of one scan; reconstruct each scan on its own")

    def write(self, volume: Volume, subject: Subject, saved: SavedWork | None, choices: ExportChoices) -> list[str]:
        """Return warnings. `saved` is the session that the scan came from, if any."""
        warnings = []
        if self._calibration and (kept := self._kept_calibration(volume, subject, saved)):
            save_calibration(kept, self._calibration)
            print(f"Wrote {self._calibration}; use it with ctstudio reconstruct --calibration.")
            warnings += check_keeping(volume)
        elif self._calibration:
            warnings.append(f"{self._calibration} is not written, because {NOTHING_TO_KEEP}.")
        if self._bound:
            save_companion(bound := volume.uncertainty_map(), self._bound, choices)
            print(f"Wrote {self._bound}: {bound.label}.")
        if self._parts:
            save_uncertainty_parts(volume, self._parts, self._ending, choices)
            print(f"Wrote the parts of the bound to {self._parts}.")
        return warnings

    def _kept_calibration(self, volume: Volume, subject: Subject, saved: SavedWork | None) -> Calibration | None:
        """The calibration that the run was given, with its estimates on top."""
        assert isinstance(subject, Scan)
        whole = saved.loaded(saved.recipe.source).scan if saved else subject
        given, estimated = chosen_calibration(self._options) or Calibration(), volume.calibration
        if saved:
            given = saved.recipe.calibration().updated(given)
            estimated = for_whole_detector(estimated, saved.recipe, whole)
        return given.updated(with_records_of_run(estimated, volume, recorded_scan(whole))) if estimated else None


def _require_nothing_lost(path: Path, options: Namespace) -> None:
    """A file is replaced only if it is the calibration that the run builds on."""
    if path.suffix.lower() != ".toml":
        raise InputError("must end in .toml")
    require_writable(path)
    given = options.calibration or (options.scanner and scanner_file(options.scanner))
    if path.exists() and not (given and given.resolve() == path.resolve()):
        raise InputError("exists already; choose another name, or add to it by giving it to --calibration too")
