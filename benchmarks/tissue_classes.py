"""What the choice of classes costs: the bundled tissues' exact attenuation at two energies, read through each.

usage: python benchmarks/tissue_classes.py

Each cell is the error in per cent, as root mean square and worst.
"""

import numpy as np

from ctstudio import Material, find_material
from ctstudio.common.arrays import Floats
from ctstudio.physics.decomposition import Decomposition
from ctstudio.physics.library import material_set
from ctstudio.physics.tissue_classes import DEFAULT_BASIS, DEFAULT_CLASSES, parse_classes, relative_attenuation
from ctstudio.simulation.dual_demos import PAPER_CLASSES

ENERGIES_KEV = (55.0, 80.0)
QUANTITIES = ("electron-density", "mass-density", "stopping-power", "effective-atomic-number")
CLASSES = {"default": DEFAULT_CLASSES, "DIRA paper": PAPER_CLASSES, "water and bone": f"All: {DEFAULT_BASIS}"}


def errors_percent(materials: tuple[Material, ...], classes: str) -> Floats:
    """``[quantity, material]``"""
    decomposition = Decomposition(energies_kev=ENERGIES_KEV, classes=parse_classes(classes))
    pair = relative_attenuation(materials, ENERGIES_KEV).T
    ratios = [decomposition.read(pair, name) / [one.quantity(name) for one in materials] for name in QUANTITIES]
    return 100 * (np.array(ratios) - 1)


def main() -> None:
    print(f"| classes | {' | '.join(QUANTITIES)} |\n|{' --- |' * (1 + len(QUANTITIES))}")
    for title, classes in CLASSES.items():
        errors = errors_percent(material_set("tissues"), classes)
        cells = (f"{np.sqrt(np.mean(row**2)):.2f}, {np.abs(row).max():.2f}" for row in errors)
        print(f"| {title} | {' | '.join(cells)} |")
    teflon = errors_percent((find_material("Teflon"),), DEFAULT_CLASSES)[:, 0]
    print(f"| Teflon, by the default | {' | '.join(f'{error:+.1f}' for error in teflon)} |")


if __name__ == "__main__":
    main()
