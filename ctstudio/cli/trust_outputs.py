"""What `reconstruct` can write beside its volume of how far that can be off, and of what it estimated."""

from argparse import ArgumentParser, Namespace
from itertools import permutations
from pathlib import Path

from ctstudio.common.errors import InputError, error_context
from ctstudio.core.volume import Volume
from ctstudio.io.calibration_file import save_calibration
from ctstudio.io.common.atomic import require_writable
from ctstudio.io.uncertainty_maps import save_uncertainty_parts
from ctstudio.io.volume_file import require_savable, save_volume, volume_ending
from ctstudio.recon.settings import Settings

NOTHING_TO_KEEP = "nothing was estimated that would hold for the scanner's next scan"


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
            if self._calibration.suffix.lower() != ".toml":
                raise InputError("must end in .toml", field="--save-calibration", file=self._calibration)
            require_writable(self._calibration)

    @property
    def typed_settings(self) -> dict[str, str]:
        return {"uncertainty": "true"} if self._bound or self._parts else {}

    def require_possible(self, settings: Settings, *, is_of_one_scan: bool) -> None:
        with error_context(field="--save-calibration"):
            if self._calibration and settings.as_stated:
                raise InputError("has nothing to keep from a run that takes the scan as stated")
            if self._calibration and not is_of_one_scan:
                raise InputError("needs a run of one scan; reconstruct each scan on its own")

    def write(self, volume: Volume) -> list[str]:
        """Return warnings."""
        warnings = []
        if self._calibration and volume.calibration:
            save_calibration(volume.calibration, self._calibration)
            print(f"Wrote {self._calibration}; use it with ctstudio reconstruct --calibration.")
        elif self._calibration:
            warnings.append(f"{self._calibration} is not written, because {NOTHING_TO_KEEP}.")
        if self.typed_settings and not volume.uncertainty:
            raise InputError("this run gives no bound, so only its volume is written", field="--uncertainty")
        if self._bound:
            save_volume(bound := volume.uncertainty_map(), self._bound)
            print(f"Wrote {self._bound}: {bound.label}.")
        if self._parts:
            save_uncertainty_parts(volume, self._parts, self._ending)
            print(f"Wrote the parts of the bound to {self._parts}.")
        return warnings
