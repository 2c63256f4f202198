"""A spectrum as a table of energies and photons."""

from pathlib import Path

from ctstudio.data.beam import Spectrum
from ctstudio.data.errors import blame
from ctstudio.formats.table import Table, read_table, write_table

_KEV_PER_UNIT = {"ev": 1e-3, "kev": 1.0, "mev": 1e3}


def open_spectrum(path: Path) -> Spectrum:
    with blame(file=path):
        return table_spectrum(read_table(path))


def save_spectrum(spectrum: Spectrum, path: Path) -> None:
    write_table(path, ("energy_keV", "photons"), zip(spectrum.energies_kev, spectrum.photons, strict=True))


def table_spectrum(table: Table) -> Spectrum:
    photons = table.find("photon", "fluence", "count", "intensity", "weight")
    energy = table.find("energy", *_KEV_PER_UNIT)
    if table.width == 2:
        energy = energy if energy is not None else int(photons == 0)
        photons = 1 - energy
    if energy is None or photons is None:
        raise table.lacks("energy_keV and photons")
    words = table.header[energy].split("_") if table.header else []
    kev_per_unit = next((_KEV_PER_UNIT[word] for word in words if word in _KEV_PER_UNIT), 1.0)
    return Spectrum(energies_kev=table.numbers(energy) * kev_per_unit, photons=table.numbers(photons))
