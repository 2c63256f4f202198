"""Polyquant: the quantity itself, fitted to the counts through a polyenergetic model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ctstudio.data.errors import InputError
from ctstudio.data.grid import Grid
from ctstudio.data.scan import Scan
from ctstudio.devices.device import Device
from ctstudio.physics.material import WATER
from ctstudio.reconstruction.descent import Descent
from ctstudio.reconstruction.fallback import on_best_device
from ctstudio.reconstruction.inspection import Inspection
from ctstudio.reconstruction.levels import Level, describe_rays, fine_level
from ctstudio.reconstruction.material_model import MaterialModel
from ctstudio.reconstruction.memory import Demand, Need, solver_need
from ctstudio.reconstruction.plan import Plan, solver_s
from ctstudio.reconstruction.progress import Progress
from ctstudio.reconstruction.settings import Settings, option
from ctstudio.reconstruction.solvers import SOLVERS, ordered_subsets
from ctstudio.reconstruction.spectral_model import polyquant_model
from ctstudio.reconstruction.staging import Terms, set_up
from ctstudio.reconstruction.study import NO_BEAM, Study

EDGE_HEIGHTS = {"reweighted-tv": 1.0, "tv": math.inf}  # one is the step from vacuum to water
HEADROOM = 2.0  # the upper bound, over the attenuation of the densest material


@dataclass(frozen=True, kw_only=True)
class Polyquant(Settings):
    """Statistical reconstruction after Mason, Perelli, Nailon and Davies (2017). Needs the beam."""

    method = "polyquant"
    title = "Polyquant"

    smoothing: float = option(
        1.0,
        label="Smoothing",
        kind="number",
        limits=(0.0, 100.0),
        help="scales the penalty, whose weight follows the noise; 0 turns it off",
    )
    epochs: int | None = option(
        None,
        label="Epochs",
        kind="count",
        limits=(1, 100_000),
        unset="until settled",
        advanced=True,
        help="passes over the data; by default, until the image settles",
    )
    penalty: str = option(
        "reweighted-tv",
        label="Penalty",
        kind="choice",
        choices=tuple(EDGE_HEIGHTS),
        advanced=True,
        help="total variation that spares high edges, or the paper's plain one",
    )
    solver: str = option(
        "subsets",
        label="Solver",
        kind="choice",
        choices=tuple(SOLVERS),
        advanced=True,
        help="accelerated ordered subsets, or the paper's Algorithm 1, which takes hundreds of epochs",
    )
    subsets: int | None = option(
        None,
        label="Subsets",
        kind="count",
        limits=(1, 256),
        advanced=True,
        help="groups of views in an epoch; by default one for every 20 views, up to 24",
    )
    upper_bound: float | None = option(
        None,
        label="Upper bound",
        kind="number",
        limits=(-1000.0, 1e6),
        advanced=True,
        help="the largest value allowed, in the volume's unit; by default, far above the densest material",
    )

    def _plan(self, scan: Scan, inspection: Inspection) -> Plan:
        study, level, terms = self._study(scan, inspection)
        model = terms.model
        setup_s, epoch_s = solver_s(scan.geometry, level, study.extent, len(model.curves_per_mm), self._subsets(scan))
        return Plan(
            grid=level.workspace.grid,
            memory=self._demand(study, terms),
            setup_s=setup_s,
            epoch_s=epoch_s,
            epochs=self.epochs or SOLVERS[self.solver].usual_epochs[level.settles_in_cells],
            energies_kev=tuple(model.energies_kev.tolist()),
            energy_shares=tuple(model.shares[np.argmin(model.shares @ model.energies_kev)].tolist()),
        )

    def _steps(self, scan: Scan) -> Iterator[Progress]:
        study, level, terms = self._study(scan)
        study.claim(self._demand(study, terms))
        bases, energies = terms.model.curves_per_mm.shape
        study.notes.append(f"Solving on {level.workspace.grid}, with {bases} basis image(s) and {energies} energies.")
        study.notes += describe_rays(level, scan.geometry)

        def solve(device: Device, epochs: int | None) -> Iterator[Progress]:
            problem, start = yield from set_up(study, level, terms, device)
            descent = Descent(
                study, level, SOLVERS[self.solver], problem, start, is_bound_given=self.upper_bound is not None
            )
            yield from descent.until(epochs)

        yield from on_best_device(study, solve, self.epochs)

    def _study(self, scan: Scan, inspection: Inspection | None = None) -> tuple[Study, Level, Terms]:
        study = Study(scan, self, inspection) if scan.beam else None
        if not (study and study.material_model):
            raise InputError(f"is needed by polyquant; {NO_BEAM}", field="spectrum")
        terms = Terms(
            model=polyquant_model(study.material_model),
            linearisation=study.material_model.linearisation,
            subsets=self.subsets,
            smoothing=self.smoothing,
            edge_height=EDGE_HEIGHTS[self.penalty],
            upper=self._upper_attenuation(study, study.material_model),
            steps=SOLVERS[self.solver].steps,
        )
        return study, fine_level(scan.grid, scan.geometry, study.extent, self.oversample), terms

    def _subsets(self, scan: Scan) -> int:
        return len(ordered_subsets(scan.geometry.angles_deg, self.subsets))

    def _demand(self, study: Study, terms: Terms) -> Demand:
        scan, images = study.scan, SOLVERS[self.solver].images

        def need(target: Grid, oversample: int | None) -> Need:
            level = fine_level(target, scan.geometry, study.extent, oversample)
            return solver_need(scan, level, images, len(terms.model.curves_per_mm), self._subsets(scan))

        return Demand(scan, need, self.oversample)

    def _upper_attenuation(self, study: Study, materials: MaterialModel) -> float:
        if self.upper_bound is None:
            return HEADROOM * float(materials.corners[-1])
        bound = self.upper_bound
        if study.quantity == "hu":
            bound = (1 + bound / 1000) * WATER.quantity("attenuation", study.energy_kev)
        if bound <= 0:
            raise InputError("must lie above the value of vacuum", field="upper_bound")
        return float(materials.to_attenuation(np.array([bound]))[0])
