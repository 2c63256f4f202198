"""What `reconstruct` can write of a dual-energy result beside its volume."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ctstudio.analysis.dual_images import MONOENERGETIC, dual_images
from ctstudio.analysis.roi import Roi
from ctstudio.cli.regions import regions_of
from ctstudio.common.errors import InputError
from ctstudio.core.volume import DEFAULT_ENERGY_KEV, Volume
from ctstudio.io.common.atomic import file_name, replacing, require_writable
from ctstudio.io.report_file import require_report_path, save_report
from ctstudio.io.volume_file import save_companion, volume_ending
from ctstudio.io.volumes.export_choices import ExportChoices
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.qa.energy_report import regions_against_energy


def add_dual_outputs(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("more results of two or more energies")
    group.add_argument(
        "--images", metavar="FOLDER", type=Path, help="write the basis images and every quantity, in the format of OUT"
    )
    group.add_argument(
        "--report", metavar="FILE", type=Path, help="regions against energy, as .pdf, .html, .csv or .json"
    )
    group.add_argument("--regions", metavar="FILE", type=Path, help="for the report; by default, a session's")


class DualOutputs:
    """The further images and the report that flags ask for. They are checked at once, before the long work."""

    def __init__(self, options: Namespace, is_dual: bool, own_rois: Sequence[Roi]) -> None:
        self._options = options
        for name in ("images", "report", "regions"):
            if getattr(options, name) and not is_dual:
                raise InputError("needs two or more scans, and a method that takes them", field=f"--{name}")
        self._rois = regions_of(options.regions) if options.regions else own_rois
        if options.regions and not options.report:
            raise InputError("has no effect without --report", field="--regions")
        if options.images:
            require_writable(options.images, as_folder=True)
        if options.report:
            require_report_path(options.report)
            require_writable(options.report)
            if not self._rois:
                raise InputError("needs --regions", field="--report")
        taken = [path.resolve() for path in (options.output, options.report, options.regions, options.images) if path]
        if options.images and any(path.is_relative_to(taken[-1]) for path in taken[:-1]):
            raise InputError(
                "must be a folder of its own, without the other outputs", field="--images", file=options.images
            )

    def write(self, volume: Volume, choices: ExportChoices) -> list[str]:
        """Return warnings."""
        options, warnings = self._options, list[str]()
        if options.images and isinstance(volume, DualVolume):
            energy_kev, ending = volume.energy_kev or DEFAULT_ENERGY_KEV, volume_ending(options.output)
            images = dual_images(volume, energy_kev)
            with replacing(options.images) as folder:
                folder.mkdir()
                for title, make in images.items():
                    name = f"{title} {energy_kev:g} keV" if title == MONOENERGETIC else title
                    image = replace(make(), name=f"{volume.name}, {name}")
                    save_companion(image, folder / f"{file_name(name).lower()}{ending}", choices, name)
            print(f"Wrote {len(images)} images to {options.images}.")
        if options.report and isinstance(volume, DualVolume):
            report = regions_against_energy(volume, self._rois)
            save_report(report, options.report)
            warnings += report.sections[0].warnings
            print(f"Wrote {options.report}.")
        return warnings
