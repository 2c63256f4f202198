"""The flags for what a volume's file does not say."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ctstudio.common.errors import InputError
from ctstudio.core.volume import QUANTITIES, Volume
from ctstudio.io.volume_file import read_volume

A_VOLUME = "DICOM (a folder, a zip or one file of a series), .nii, .nii.gz, .nrrd, .mha, .mhd, .tif or .npy"
_VOLUME_FLAGS = {"voxel_mm": "--voxel-mm", "quantity": "--quantity", "series": "--series", "energy_kev": "--energy"}
UNSAID = ("quantity", "energy", "voxel_mm", "series")


def add_unsaid(parser: ArgumentParser) -> None:
    unsaid = parser.add_argument_group("what a volume's file does not say")
    unsaid.add_argument("--quantity", choices=QUANTITIES)
    unsaid.add_argument("--energy", metavar="KEV", type=float, help="of monoenergetic attenuation or CT numbers")
    unsaid.add_argument("--voxel-mm", metavar=("X", "Y", "Z"), nargs=3, type=float)
    unsaid.add_argument("--series", metavar="N", type=int, help="which of several, counted as the message lists them")


def open_with_unsaid(path: Path, options: Namespace) -> Volume:
    voxel_mm = options.voxel_mm and options.voxel_mm[::-1]
    with naming_flags(_VOLUME_FLAGS):
        return read_volume(
            path, quantity=options.quantity, energy_kev=options.energy, voxel_mm=voxel_mm, series=options.series
        )


@contextmanager
def naming_flags(flags: Mapping[str, str]) -> Iterator[None]:
    """An error about an argument names the flag that sets it."""
    try:
        yield
    except InputError as error:
        error.field = flags.get(error.field, error.field)
        raise
