"""A spectrum as a table of energies and photons."""

from pathlib import Path

from ctstudio.data.beam import Spectrum
from ctstudio.data.errors import blame
from ctstudio.formats.table import read_table

_KEV_PER_UNIT = {"ev": 1e-3, "kev": 1.0, "mev": 1e3}


def open_spectrum(path: Path) -> Spectrum:
    table = read_table(path)
    with blame(file=path):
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
