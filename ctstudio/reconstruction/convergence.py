"""When to stop, and how far along a run is."""

import math

import numpy as np

from ctstudio.data.arrays import Floats
from ctstudio.data.errors import InputError

FEWEST_EPOCHS = 6
PLATEAU_EPOCHS = 5
PLATEAU_SPREAD = 0.2  # times the tolerance, as a share of the objective
FAR_FROM_SETTLED = 5.0  # times the tolerance


class Convergence:
    """Stops after `epochs` or, without them, when an epoch changes the image by under `tolerance`.

    Where noise leaves many images equally good, the image drifts on while the objective stands
    still. That ends the run too.
    """

    def __init__(
        self, image: Floats, epochs: int | None, tolerance: float, most_epochs: int, usual_epochs: int = 25
    ) -> None:
        self._image, self._tolerance, self._most_epochs = image, tolerance, most_epochs
        self._usual_epochs = usual_epochs
        self._changes: list[float] = []
        self._objectives: list[float] = []
        self.aim_at(epochs)

    def aim_at(self, epochs: int | None) -> None:
        self._epochs, self._fraction = epochs, 0.0

    def record(self, image: Floats, objective: float) -> None:
        """Take the image that an epoch has ended on."""
        if not math.isfinite(objective):
            raise InputError("the fit diverged; check the scale of the counts and the air scan", field="data")
        self._objectives.append(objective)
        size = math.sqrt(np.square(image).sum(dtype=float)) or 1.0
        self._changes.append(max(math.sqrt(np.square(image - self._image).sum(dtype=float)) / size, 1e-12))
        self._image = image

    @property
    def is_finished(self) -> bool:
        done = len(self._changes)
        if self._epochs:
            return done >= self._epochs
        has_settled = done >= FEWEST_EPOCHS and (self._changes[-1] < self._tolerance or self._is_on_plateau)
        return has_settled or done >= self._most_epochs

    @property
    def _is_on_plateau(self) -> bool:
        last = self._objectives[-PLATEAU_EPOCHS:]
        return len(last) == PLATEAU_EPOCHS and max(last) - min(last) < PLATEAU_SPREAD * self._tolerance * min(last)

    def fraction(self, epochs_done: float) -> float:
        """The share of the run that is done. An estimate that never falls."""
        self._fraction = max(self._fraction, min(epochs_done / (self._epochs or self._expected_epochs()), 1.0))
        return self._fraction

    def warnings(self) -> list[str]:
        if self._is_on_plateau or self._changes[-1] < FAR_FROM_SETTLED * self._tolerance:
            return []
        return [f"The image had not settled: epoch {len(self._changes)} still changed it by {self._changes[-1]:.2%}."]

    def _expected_epochs(self) -> float:
        done = len(self._changes)
        if done < 3:
            return self._usual_epochs
        # The change falls roughly as the inverse square of the epoch.
        expected = done * math.sqrt(self._changes[-1] / self._tolerance)
        return min(max(expected, done + 1, FEWEST_EPOCHS), self._most_epochs)
