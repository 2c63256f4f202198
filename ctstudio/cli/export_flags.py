"""The flags that say how a volume is written, which every command that writes volumes has."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ctstudio.cli.regions import REGIONS_HELP, regions_of
from ctstudio.cli.status import warn
from ctstudio.cli.volume_flags import naming_flags
from ctstudio.core.volume import Volume
from ctstudio.io.volume_file import picked_series, save_volume
from ctstudio.io.volumes.export_choices import ExportChoices
from ctstudio.io.volumes.planning_numbers import NUMBERS, OWN_VALUES, require_density, table_path
from ctstudio.recon.settings import DEFAULT_QUANTITY

_TYPED = {
    "patient_name": ("NAME", "as Family^Given"),
    "patient_id": ("ID", "without one, a scan that states none gets an ID of its own"),
    "patient_birth_date": ("DATE", "as 1970-01-31"),
    "patient_sex": ("{F,M,O}", None),
    "study_id": ("ID", None),
    "study_date": ("DATE", None),
    "study_description": ("TEXT", None),
    "accession_number": ("TEXT", None),
}
_OF_ONE_SERIES = ("series_description", "series_number")
EXPORT_FLAGS = (
    *("anonymous", "numbers", "identity_from", "identity_series", "own_frame", "isocentre_mm", "structure_set"),
    *_TYPED,
    *_OF_ONE_SERIES,
)
_FLAGS = {name: f"--{name.replace('_', '-')}" for name in EXPORT_FLAGS}


def add_export_flags(parser: ArgumentParser, *, is_one_series: bool = True) -> None:
    group = parser.add_argument_group("whose the volume is, and what its pixels hold (all but --anonymous need DICOM)")
    group.add_argument(
        "--anonymous", action="store_true", help="write no patient, source UID, date, file name, note or provenance"
    )
    group.add_argument(
        "--numbers",
        choices=NUMBERS,
        help="the values themselves, or for a planning system CT numbers that are linear in them, "
        "up to 3071 HU or, if extended, 24000 HU",
    )
    group.add_argument(
        "--identity-from",
        metavar="SERIES",
        type=Path,
        help="take the patient, study and frame of reference of this CT series; that asserts that coordinates agree",
    )
    group.add_argument("--identity-series", metavar="N", type=int, help="which of several there, from 1")
    group.add_argument("--own-frame", action="store_true", help="take its patient and study, but not its frame")
    group.add_argument(
        "--isocentre-mm", metavar=("X", "Y", "Z"), nargs=3, type=float, help="the isocentre's place in its frame"
    )
    group.add_argument(
        "--structure-set", metavar="REGIONS", type=Path, help=f"also write these as an RTSTRUCT: {REGIONS_HELP}"
    )
    for name, (metavar, about) in _TYPED.items():
        group.add_argument(_FLAGS[name], metavar=metavar, help=about)
    if is_one_series:
        group.add_argument("--series-description", metavar="TEXT", help="by default the run and its quantity")
        group.add_argument("--series-number", metavar="N", type=int, help="by default one that follows from the run")
    else:
        parser.set_defaults(**dict.fromkeys(_OF_ONE_SERIES))


def export_choices(options: Namespace) -> ExportChoices:
    with naming_flags(_FLAGS):
        return ExportChoices(
            is_anonymous=options.anonymous,
            picked=picked_series(options.identity_from, options.identity_series),
            keeps_own_frame=options.own_frame,
            isocentre_mm=options.isocentre_mm and tuple(options.isocentre_mm[::-1]),
            typed={name: text for name in _TYPED if (text := getattr(options, name)) is not None},
            numbers=options.numbers or OWN_VALUES,
            series_description=options.series_description or "",
            series_number=options.series_number,
            rois=regions_of(options.structure_set) if options.structure_set else (),
        )


def require_quantity_suited(choices: ExportChoices, quantity: str | None, *, has_beam: bool = True) -> None:
    """Refuse before a run what its result would be refused for."""
    with naming_flags(_FLAGS):
        require_density(quantity or (DEFAULT_QUANTITY if has_beam else "attenuation"), choices.numbers)


def write_volume(volume: Volume, path: Path, choices: ExportChoices) -> None:
    """Save the volume, and say what whoever loads it must know."""
    with naming_flags(_FLAGS):
        export = save_volume(volume, path, choices)
    for note in export.notes if export else ():
        print(note)
    for text in export.warnings if export else ():
        warn(text)
    if choices.numbers != OWN_VALUES:
        print(f"Wrote that table to {table_path(path)}.")
