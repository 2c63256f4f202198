"""The spectrum and the bowtie as they stand."""

import numpy as np

from ctstudio.app.presenters.beam_view import BeamView, Ray
from ctstudio.gui.theme import SERIES
from ctstudio.gui.widgets.plot import PlotSeries
from ctstudio.physics.spectrum import per_kev
from ctstudio.recon.plan import Plan

FIGURES_TIP = (
    "The mean is over photons. The half-value layer is the aluminium that halves the air kerma. The detected mean "
    "weights each energy by its share of the signal"
)


def spectrum_series(view: BeamView, plan: Plan | None) -> list[PlotSeries]:
    """Each curve has an area of one. The heights of the solver's energies are in proportion to their weights."""

    def photons(name: str, ray: Ray, colour: str, *, is_filled: bool) -> PlotSeries:
        energies_kev = ray.spectrum.energies_kev
        return PlotSeries(
            name, energies_kev, per_kev(energies_kev, ray.spectrum.photons), colour, "filled" if is_filled else "line"
        )

    series = []
    if view.is_of_photons:
        series.append(photons("Photons, centre" if view.edge else "Photons", view.centre, SERIES[0], is_filled=True))
    if view.edge:
        name = "Photons, edge" if view.is_of_photons else "Detected signal, edge"
        series.append(photons(name, view.edge, SERIES[1], is_filled=False))
    detected = per_kev(view.detected.energies_kev, view.detected.typical)
    energies_kev = view.detected.energies_kev
    if view.bin_kev:  # the curve falls to zero at the bin's ends
        energies_kev, detected = np.pad(energies_kev, 1, "edge"), np.pad(detected, 1)
    series.append(
        PlotSeries("Detected signal", energies_kev, detected, SERIES[2], "dashed" if view.is_of_photons else "filled")
    )
    if plan and plan.energies_kev:
        heights = np.array(plan.energy_shares) / max(plan.energy_shares) * 0.5 * detected.max()
        series.append(
            PlotSeries(f"The solver's {len(heights)} energies", plan.energies_kev, heights, SERIES[3], "stems")
        )
    return series
