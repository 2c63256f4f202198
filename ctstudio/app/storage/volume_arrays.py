"""The arrays of a session's volumes, under the names that its file and the store give them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctstudio.app.document import Document
from ctstudio.common.errors import InputError
from ctstudio.core.volume import Volume
from ctstudio.physics.dual_volume import DualVolume

PAIR, GAPS, AGENTS = "-pair", "-gaps", "-agents"  # after the key of a result of several energies
RESIDUALS, BOUND = "-residuals", "-bound-"  # the name of a part follows the second


@dataclass(frozen=True, eq=False)
class HeldArray:
    """One array of a volume, by the place where the volume holds it."""

    holder: dict[str, Any]
    field: str

    @property
    def as_stored(self) -> NDArray[Any]:
        values = np.asarray(self.holder[self.field])
        return values.view(np.uint8) if values.dtype == bool else values.astype(np.float32, copy=False)

    @property
    def is_on_disk(self) -> bool:
        values = self.holder[self.field]
        while values is not None and not isinstance(values, np.memmap):
            values = getattr(values, "base", None)
        return values is not None

    def swap_for(self, stored: NDArray[Any]) -> None:
        """Hold the same numbers in other memory. A volume stays the same object, so all who hold it let go at once."""
        own = self.holder[self.field]
        if own.dtype in (bool, stored.dtype):  # finer numbers would change
            self.holder[self.field] = stored.view(own.dtype)


def member_name(key: str, part: str = "") -> str:
    if not re.fullmatch("[0-9a-f]{32}", key):
        raise InputError(f"'{key}' is not a result's key", field="results")
    return f"{key}{part}.npy"


def held_arrays(*documents: Document) -> dict[str, HeldArray]:
    """By their members' names. A key stands for the same numbers for ever."""
    volumes = {one.key: one.volume for document in documents for one in document.volumes}
    volumes |= {one.key: one.preview for document in documents for one in document.failures if one.preview}
    return {member_name(key, part): held for key, volume in volumes.items() for part, held in _parts(volume)}


def _parts(volume: Volume) -> Iterator[tuple[str, HeldArray]]:
    yield "", HeldArray(vars(volume), "values")
    if volume.goodness_of_fit and volume.goodness_of_fit.residuals is not None:
        yield RESIDUALS, HeldArray(vars(volume.goodness_of_fit), "residuals")
    if volume.uncertainty:
        parts = volume.uncertainty.parts
        for part in parts:
            yield BOUND + part, HeldArray(parts if isinstance(parts, dict) else dict(parts), part)
    if isinstance(volume, DualVolume):
        yield PAIR, HeldArray(vars(volume), "pair")
        yield GAPS, HeldArray(vars(volume), "lacks_data")
        if volume.agent_amounts is not None:
            yield AGENTS, HeldArray(vars(volume), "agent_amounts")
