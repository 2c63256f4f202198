"""A picture of a volume's middle slice beside its truth and their difference."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ctstudio.core.volume import Volume
from ctstudio.io.common.atomic import replacing

DENSITY_WINDOW = (0.7, 1.4)
ERROR_WINDOW = (-0.1, 0.1)


def save_comparison_picture(volume: Volume, truth: Volume, path: Path) -> None:
    grid, figure = volume.grid, Figure(figsize=(13, 4), layout="constrained")
    figure.suptitle(f"{volume.name}: {volume.label}")
    measured, expected = (np.asarray(each.values[grid.shape[0] // 2]) for each in (volume, truth))
    panels = (
        ("Reconstruction", measured, "gray", DENSITY_WINDOW),
        ("Truth", expected, "gray", DENSITY_WINDOW),
        ("Error", measured - expected, "RdBu_r", ERROR_WINDOW),
    )
    (front_mm, back_mm), sides_mm = grid.bounds_mm(1), grid.bounds_mm(2)
    for axes, (title, values, colours, (low, high)) in zip(figure.subplots(1, 3), panels, strict=True):
        image = axes.imshow(values, cmap=colours, vmin=low, vmax=high, extent=(*sides_mm, back_mm, front_mm))
        figure.colorbar(image, ax=axes, shrink=0.8)
        axes.set(title=title, xlabel="x (mm)", ylabel="y (mm)")
    with replacing(path) as temporary:
        figure.savefig(temporary, format="png", dpi=110)
