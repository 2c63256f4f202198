"""What a volume, or the difference between two, means for a beam's range."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctstudio.analysis.path_length import ParallelRays, path_lengths_mm
from ctstudio.analysis.pictures import Picture
from ctstudio.common.arrays import Mask
from ctstudio.common.chart import Chart, Curve
from ctstudio.common.errors import InputError
from ctstudio.core.volume import Volume
from ctstudio.qa.report import Image, Measure, Report, Section, listed

TITLE = "Water-equivalent path length"
THROUGH_THE_OBJECT_MM, ALIGNED_MM = 5.0, 2.0
NOTABLE_SHARE = 0.1
_AXES = "Towards the gantry (mm)", "Across the beam (mm)"


def path_length_report(volumes: Sequence[Volume], rays: ParallelRays) -> Report:
    """Map the path length of one volume, or of two and their difference. The last image is the map asked for."""
    maps, cut = path_lengths_mm(list(volumes), rays)
    lengths_mm = np.array([one.values for one in maps])
    is_used = np.isfinite(lengths_mm).all(axis=0) & (lengths_mm > THROUGH_THE_OBJECT_MM).any(axis=0)
    if not is_used.any():
        raise InputError("no ray passes through the object and stays within the grid; try another direction")
    longest_mm, used_mm = float(lengths_mm[:, is_used].max()), lengths_mm[:, is_used]
    images = [
        Image(volume.name, picture, (0, longest_mm), "Path length (mm of water)", axis_names=_AXES)
        for volume, picture in zip(volumes, maps, strict=True)
    ]
    measures = [
        Measure("Mean path", float(used_mm[0].mean()), "mm", 2),
        Measure("Longest path", float(used_mm[0].max()), "mm", 2),
    ]
    if len(volumes) > 1:
        off_mm = used_mm[0] - used_mm[1]
        reach_mm = max(float(np.quantile(np.abs(off_mm), 0.99)), 0.1)
        difference = replace(maps[0], values=lengths_mm[0] - lengths_mm[1])
        title = f"{volumes[0].name} − {volumes[1].name}"
        images.append(Image(title, difference, (-reach_mm, reach_mm), "Difference (mm of water)", (), True, _AXES))
        measures += [
            Measure("Mean difference", float(off_mm.mean()), "mm", 2),
            Measure("RMS difference", float(np.sqrt(np.mean(off_mm**2))), "mm", 2),
            Measure("95 % of differences are within", float(np.quantile(np.abs(off_mm), 0.95)), "mm", 2),
            Measure("Largest difference", float(off_mm[np.abs(off_mm).argmax()]), "mm", 2),
        ]
    shown, rows = images[-1].picture, np.flatnonzero(is_used.any(axis=1))
    across_mm = shown.corner[1] + (np.arange(shown.values.shape[1]) + 0.5) * shown.pitches[1]
    curve = Curve("Middle row", across_mm, shown.values[rows[len(rows) // 2]])
    stop = (
        "right through"
        if rays.stop_mm is None
        else "to the plane through x {2:z.1f}, y {1:z.1f}, z {0:z.1f} mm".format(*rays.stop_mm)
    )
    about = (
        f"{volumes[0].label} summed along parallel rays at gantry {rays.gantry_deg:g}° and couch "
        f"{rays.couch_deg:g}°, {stop}. Figures are over the {is_used.sum():,} rays that pass through the object."
    )
    if cut:
        about += f" {cut:,} more cross the edge of a grid within matter, and are left blank."
    warnings = _misalignment(maps, is_used)
    if cut > NOTABLE_SHARE * int(is_used.sum()):
        share = cut / (cut + is_used.sum())
        warnings.append(f"{share:.0%} of the rays through the object leave the grid in it, and are left out.")
    section = Section(
        title=TITLE,
        about=about,
        measures=measures,
        listings=[listed(measures)],
        images=images,
        warnings=warnings,
        charts=[Chart(_AXES[1], images[-1].scale_label, [curve])],
    )
    return Report(title=TITLE, volumes=volumes, sections=[section])


def _misalignment(maps: Sequence[Picture], is_used: Mask) -> list[str]:
    places_mm = np.argwhere(is_used) * maps[0].pitches
    centres_mm = [np.average(places_mm, axis=0, weights=np.maximum(one.values[is_used], 1e-9)) for one in maps]
    apart_mm = float(np.linalg.norm(centres_mm[0] - centres_mm[-1]))
    warning = f"The two objects' centres lie {apart_mm:.1f} mm apart across the beam. Volumes are not registered."
    return [warning] if apart_mm > ALIGNED_MM else []
