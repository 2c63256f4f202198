"""A picture of the middle slice of results, each beside the truth and their difference."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ctstudio.core.volume import Volume
from ctstudio.io.common.atomic import replacing

DENSITY_WINDOW = (0.7, 1.4)
ERROR_WINDOW = (-0.1, 0.1)


def save_comparison_picture(results: Mapping[str, Volume], truth: Volume, path: Path) -> None:
    """Draw a row for each result, under its title. All are of one scan, and lie on the truth's grid."""
    grid, figure = truth.grid, Figure(figsize=(13, 1 + 3 * len(results)), layout="constrained")
    figure.suptitle(f"{next(iter(results.values())).name}: {truth.label}")
    (front_mm, back_mm), sides_mm = grid.bounds_mm(1), grid.bounds_mm(2)
    for row, (name, volume) in zip(figure.subplots(len(results), 3, squeeze=False), results.items(), strict=True):
        measured, expected = (np.asarray(each.values[grid.shape[0] // 2]) for each in (volume, truth))
        panels = (
            (name, measured, "gray", DENSITY_WINDOW),
            ("Truth", expected, "gray", DENSITY_WINDOW),
            ("Error", measured - expected, "RdBu_r", ERROR_WINDOW),
        )
        for axes, (title, values, colours, (low, high)) in zip(row, panels, strict=True):
            image = axes.imshow(values, cmap=colours, vmin=low, vmax=high, extent=(*sides_mm, back_mm, front_mm))
            figure.colorbar(image, ax=axes, shrink=0.8)
            axes.set(title=title, xlabel="x (mm)", ylabel="y (mm)")
    with replacing(path) as temporary:
        figure.savefig(temporary, format="png", dpi=110)
