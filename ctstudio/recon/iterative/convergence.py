"""When to stop, and how far along a run is."""

import math

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.recon.iterative.drift import NEARLY_SETTLED_DRIFT, SETTLED_DRIFT

FEWEST_EPOCHS = 6
PLATEAU_EPOCHS = 5
PLATEAU_SPREAD = 0.2  # times the tolerance, as a share of the objective
FAR_FROM_SETTLED = 5.0  # times the tolerance


class Convergence:
    """Stops after `epochs`, or else when an epoch changes the image by under `tolerance` and no region drifts.

    Where noise leaves many images equally good, the image wanders on while the objective stands
    still. That ends the run too.
    """

    def __init__(
        self, image: Floats, epochs: int | None, tolerance: float, most_epochs: int, usual_epochs: int = 25
    ) -> None:
        self._image, self._tolerance, self._most_epochs = image, tolerance, most_epochs
        self._usual_epochs = usual_epochs
        self._changes: list[float] = []
        self._objectives: list[float] = []
        self._drift = 0.0
        self.aim_at(epochs)

    def aim_at(self, epochs: int | None) -> None:
        self._epochs, self._fraction = epochs, 0.0

    def record(self, image: Floats, objective: float, drift: float) -> None:
        """Take the image that an epoch has ended on."""
        if not math.isfinite(objective):
            raise InputError("the fit diverged; check the scale of the counts and the air scan", field="data")
        self._objectives.append(objective)
        size = math.sqrt(np.square(image).sum(dtype=float)) or 1.0
        self._changes.append(max(math.sqrt(np.square(image - self._image).sum(dtype=float)) / size, 1e-12))
        self._image, self._drift = image, drift

    @property
    def is_finished(self) -> bool:
        done = len(self._changes)
        if self._epochs:
            return done >= self._epochs
        has_settled = done >= FEWEST_EPOCHS and (self._unrest < 1 or self._is_on_plateau)
        return has_settled or done >= self._most_epochs

    @property
    def _unrest(self) -> float:
        """Under one where the image has settled."""
        return max(self._changes[-1] / self._tolerance, self._drift / SETTLED_DRIFT)

    @property
    def _is_on_plateau(self) -> bool:
        last = self._objectives[-PLATEAU_EPOCHS:]
        if len(last) < PLATEAU_EPOCHS or self._drift >= NEARLY_SETTLED_DRIFT:  # few photons weigh little in the sum
            return False
        return max(last) - min(last) < PLATEAU_SPREAD * self._tolerance * min(last)

    def fraction(self, epochs_done: float) -> float:
        """The share of the run that is done. An estimate that never falls."""
        self._fraction = max(self._fraction, min(epochs_done / (self._epochs or self._expected_epochs()), 1.0))
        return self._fraction

    def warnings(self) -> list[str]:
        if self._is_on_plateau or self._unrest < FAR_FROM_SETTLED:
            return []
        changes = f"changed it by {self._changes[-1]:.2%}, and one region by {self._drift:.2%}"
        return [f"The image had not settled: epoch {len(self._changes)} still {changes}."]

    def _expected_epochs(self) -> float:
        done = len(self._changes)
        if done < 3:
            return self._usual_epochs
        # The change falls roughly as the inverse square of the epoch.
        expected = done * math.sqrt(self._unrest)
        return min(max(expected, done + 1, FEWEST_EPOCHS), self._most_epochs)
