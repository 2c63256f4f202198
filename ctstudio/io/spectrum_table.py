"""A spectrum as a table of energies and photons. See docs/tables.md."""

import re
from pathlib import Path

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.limits import LARGEST_AMOUNT
from ctstudio.common.reading_warnings import warn_of
from ctstudio.core.beam import HIGHEST_KEV, LOWEST_KEV, LOWEST_KVP, PhotonSpectrum
from ctstudio.io.common.table import ParsedTable, parse_table, read_table, table_text, write_table
from ctstudio.io.common.units import KEV_PER_UNIT, unit_scale
from ctstudio.io.spectrum_ending import cut_warnings
from ctstudio.io.spectrum_programs import in_columns, program_table

EQUAL_WIDTHS = 1.1  # widest over narrowest, which leaves room for rounded energies
_LOWER, _UPPER = "low|lower|lo|min|from|start|left|emin|elow", "high|upper|hi|max|to|end|stop|right|up|emax|ehigh"
_AMOUNTS = (
    *("photons", "photon", "fluence", "count", "intensity", "weight"),
    *("flux", "fraction", "percent", "probab", "relative"),
)
_ENERGIES = ("energy", "energ", "photon_energy", "e_", "bin", *KEV_PER_UNIT, *_LOWER.split("|")[:6])
_WANTED = ((_ENERGIES, _AMOUNTS), (_ENERGIES,))
_ENERGY_FLUENCE = r"energy_(fluence|flux|weighted)"
_PER_BIN = r"bin|channel|photons?|counts?|weights?|fractions?|percent(age)?|probability|share|number|n"


def open_spectrum(path: Path) -> PhotonSpectrum:
    with error_context(file=path):
        text = table_text(path)
        return _spectrum(in_columns(read_table(path, *_WANTED)), path) if text is None else parse_spectrum(text, path)


def parse_spectrum(text: str, file: Path | None = None) -> PhotonSpectrum:
    """Read a spectrum's text. Warnings name the `file` that it is from."""
    table = program_table(text) or parse_table(text, *_WANTED)
    spectrum = _spectrum(in_columns(table), file)
    warn_of(file, table.warnings)
    return spectrum


def save_spectrum(spectrum: PhotonSpectrum, path: Path) -> None:
    write_table(path, ("energy_keV", "photons"), zip(spectrum.energies_kev, spectrum.photons, strict=True))


def _spectrum(table: ParsedTable, file: Path | None) -> PhotonSpectrum:
    energy, upper, amount = _columns(table)
    heading, listed = table.heading(amount), table.numbers(energy)
    order, amounts = np.argsort(listed), table.numbers(amount, LARGEST_AMOUNT)
    kev_per_unit = _kev_per_unit(table.heading(energy), listed[amounts > 0])
    if np.abs([listed, table.numbers(upper or energy)]).max() > 1e12:
        raise InputError("holds numbers too large for a spectrum")
    energies_kev, amounts = listed[order] * kev_per_unit, amounts[order]
    if not (steps_kev := np.diff(energies_kev)).all():
        raise InputError("an energy is listed twice", field="energies")
    is_closed = amounts.size > 2 and amounts[-1] < 0  # as MC-GPU and PENELOPE end a list of lower edges
    if upper is not None:
        scale = unit_scale(table.heading(upper), KEV_PER_UNIT) or kev_per_unit
        widths_kev = table.numbers(upper)[order] * scale - energies_kev
        if widths_kev.min() <= 0 or np.any(widths_kev[:-1] > steps_kev * EQUAL_WIDTHS):
            raise InputError("each bin must end above its start, and not within the next", field="energies")
        energies_kev = energies_kev + widths_kev / 2
    elif is_closed:
        energies_kev, widths_kev, amounts = energies_kev[:-1] + steps_kev / 2, steps_kev, amounts[:-1]
    elif steps_kev.size and _says(table.heading(energy), _LOWER):
        widths_kev = np.append(steps_kev, steps_kev[-1])
        energies_kev = energies_kev + widths_kev / 2
    elif steps_kev.size and _says(table.heading(energy), _UPPER):
        widths_kev = np.append(steps_kev[0], steps_kev)
        energies_kev = energies_kev - widths_kev / 2
    else:
        widths_kev = _widths_about(energies_kev)
    if (width := _width_column(table)) is not None:
        widths_kev = table.numbers(width)[order][: amounts.size]
    if re.search(_ENERGY_FLUENCE, heading):
        amounts, heading = amounts / np.maximum(energies_kev, LOWEST_KEV), re.sub("^kev_|_kev_(?=cm|mm)", "_", heading)
    if _is_per_energy(heading):
        amounts = amounts * widths_kev
    elif widths_kev.max() > EQUAL_WIDTHS * widths_kev.min() and not (is_closed or _says(heading, _PER_BIN)):
        raise InputError(
            f"its bins are {widths_kev.min():g} to {widths_kev.max():g} keV wide, so it matters what the values are; "
            "head them photons_per_bin or photons_per_keV",
            field="header",
        )
    # Unfiltered models list bins under 1 keV, which no detector sees.
    is_kept = (energies_kev >= LOWEST_KEV) | (energies_kev < 0) | (amounts < 0) | (energies_kev.max() < LOWEST_KVP)
    spectrum = PhotonSpectrum(energies_kev=energies_kev[is_kept], photons=amounts[is_kept])
    if not is_closed and widths_kev.min() > 0:
        as_listed, densities = np.argsort(order), amounts / amounts.max() * (widths_kev.min() / widths_kev)
        warn_of(file, cut_warnings(energies_kev[as_listed], densities[as_listed], is_unended=table.is_unended))
    return spectrum


def _says(heading: str, words: str) -> bool:
    return bool(re.search(rf"(^|_)({words})(_|$)", heading))


def _is_per_energy(heading: str) -> bool:
    return _says(heading, "[km]?ev1?|d[a-zφ]{1,3}_de|density|differential") and not _says(heading, "bin|channel")


def _width_column(table: ParsedTable) -> int | None:
    return next((at for at, name in enumerate(table.header) if _says(name, "width|delta|δe|^de")), None)


def _columns(table: ParsedTable) -> tuple[int, int | None, int]:
    """Find the columns of the energies or lower edges, of the upper edges if any, and of the photons."""
    if table.width == 3 and (not table.header or table.header[1] == table.header[2]):
        columns = np.array([table.numbers(at, LARGEST_AMOUNT) for at in range(3)])
        first, second, third = columns[:, np.argsort(columns[0])]
        if first.size > 1 and np.allclose(first[1:], second[:-1]):
            return 0, 1, 2
        if np.all(third <= second) and np.mean(third == 0) > 0.5:  # SpekPy lists its characteristic lines again
            return 0, None, 1
    names = {at: name for at, name in enumerate(table.header) if at != _width_column(table)}
    amounts = [
        at
        for at, name in names.items()
        if (name.startswith(_AMOUNTS) and not name.startswith("photon_energ")) or re.match(_ENERGY_FLUENCE, name)
    ]
    others = {at: name for at, name in names.items() if at not in amounts}
    energies = [at for at, name in others.items() if _says(name, "energ[a-z]*|e|[km]?ev")]
    if table.width == 2:
        if amounts == [0] and not energies:
            raise table.lacks("energy_keV and photons")
        energy = energies[0] if energies else 0
        return energy, None, 1 - energy
    lower, upper = ([at for at, name in others.items() if _says(name, edge)] for edge in (_LOWER, _UPPER))
    is_edged = len(lower) == len(upper) == 1 and lower != upper
    if not amounts:
        amounts = [at for at in others if at not in (lower + upper if is_edged else energies[:1])]
    if len(amounts) > 1 and energies:
        listing = ", ".join(names[at] for at in amounts)
        raise InputError(f"{len(amounts)} columns could be the photons ({listing}); keep one", field="header")
    if len(amounts) != 1 or not (is_edged or len(energies) == 1):
        raise table.lacks("energy_keV and photons")
    return (lower[0], upper[0], amounts[0]) if is_edged else (energies[0], None, amounts[0])


def _kev_per_unit(heading: str, energies: Floats) -> float:
    """Return the factor from the energies' unit to keV.

    With no unit named, just one of the three puts the highest energy between 10 and 800 keV.
    """
    if (named := unit_scale(heading, KEV_PER_UNIT)) is not None or not energies.size:
        return named or 1.0
    if _says(heading, "channel|index|bin|wavelength|kvp") and not _says(heading, "energy"):
        raise InputError("must be energies, headed with their unit as energy_keV is", field=heading)
    for scale in KEV_PER_UNIT.values():
        if LOWEST_KVP <= float(energies.max()) * scale <= HIGHEST_KEV:
            return scale
    raise InputError(f"its energies reach {energies.max():g}; name their unit, as energy_keV does", field="header")


def _widths_about(centres_kev: Floats) -> Floats:
    """Infer the widths of bins from their centres.

    They are runs of equal bins that meet edge to edge, if the centres fit such. Else each reaches halfway to the next.
    """
    if centres_kev.size < 2:
        return np.ones(1)
    steps_kev = np.diff(centres_kev)
    tiled_kev = [steps_kev[0]]
    for step_kev in steps_kev:
        tiled_kev.append(2 * step_kev - tiled_kev[-1])
    tiled_changes, changes = (np.sum(np.abs(np.diff(one)) > 1e-3 * steps_kev.min()) for one in (tiled_kev, steps_kev))
    return np.array(tiled_kev) if min(tiled_kev) > 0 and tiled_changes < changes else np.gradient(centres_kev)
