"""Making a phantom of the user's own, from regions or from one whose plugs have been assigned."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ctstudio.analysis.pictures import Picture
from ctstudio.analysis.roi import Roi
from ctstudio.common.errors import InputError
from ctstudio.qa.discs import THIN_REACH_MM, Disc, fit_disc
from ctstudio.qa.phantom import Insert, Limits, PhantomDefinition
from ctstudio.qa.placement import PlacedPhantom, Placement
from ctstudio.qa.search import rods_seen
from ctstudio.qa.search_volume import SearchVolume

ROD_SIZES = tuple(1.2**power for power in range(9))  # that are tried, as multiples of the region's


def phantom_from_regions(name: str, rois: Sequence[Roi], search_volume: SearchVolume) -> PlacedPhantom:
    """Make a phantom whose inserts are these regions.

    The body and the rods that hold the regions are measured in the volume, to be known again in another.
    """
    if not rois:
        raise InputError("there are no regions; draw one in each insert first")
    z_mm = sorted(roi.centre_mm[0] for roi in rois)[len(rois) // 2]
    if (coarse := search_volume.slice_at(z_mm)) is None:
        raise InputError(f"the regions' slice, z {z_mm:z.1f} mm, holds no solid body with air about it")
    placement, picture = Placement(centre_mm=(z_mm, *coarse.body.centre_mm)), search_volume.fine(z_mm, THIN_REACH_MM)
    inserts = []
    for roi in rois:
        rod = _rod_about(roi, picture) if abs(roi.centre_mm[0] - z_mm) <= THIN_REACH_MM else None
        inserts.append(
            Insert(
                roi=replace(roi, centre_mm=placement.own_point(roi.centre_mm)),
                rod_mm=placement.own_point((z_mm, *(rod.centre_mm if rod else roi.centre_mm[1:])))[1:],
                rod_diameter_mm=2 * rod.radius_mm if rod else 0.0,
                contrast=rod.contrast if rod else None,
            )
        )
    phantom = PhantomDefinition(
        name=name,
        source=f"Made from regions drawn on {search_volume.volume.name}.",
        body_mm=coarse.body.size_mm,
        inserts=tuple(inserts),
        limits=Limits(change_percent=15.0),
    )
    return PlacedPhantom(phantom=phantom, placement=placement, is_by_hand=True)


def as_arranged(name: str, setup: PlacedPhantom, search_volume: SearchVolume) -> PhantomDefinition:
    """Make a phantom of one whose plugs have been assigned.

    A free layout becomes a pattern, so that it is found again whichever way round it lies.

    A fixed one keeps its nominal places, on which its test of scale rests.
    """
    phantom, inserts = setup.phantom, []
    for insert, rod in zip(phantom.inserts, rods_seen(search_volume, phantom.inserts, setup.placement), strict=True):
        if rod:  # the search has moved the region with its rod, and will do so again
            y_mm, x_mm = setup.placement.own_point((setup.placement.centre_mm[0], *rod.centre_mm))[1:]
            if phantom.is_free:
                insert = replace(insert, rod_mm=(y_mm, x_mm), contrast=rod.contrast)
            if math.dist(insert.roi.centre_mm[1:], (y_mm, x_mm)) < 0.55:
                insert = replace(insert, roi=replace(insert.roi, centre_mm=(insert.roi.centre_mm[0], *insert.rod_mm)))
        elif phantom.is_free:
            insert = replace(insert, rod_mm=insert.roi.centre_mm[1:], contrast=0.0)
        inserts.append(insert)
    return replace(
        phantom,
        name=name,
        source=" ".join([phantom.source, *setup.edits]).strip(),
        inserts=tuple(inserts),
        is_free=False,
        hole=None,
    )


def _rod_about(roi: Roi, picture: Picture) -> Disc | None:
    for size in ROD_SIZES:
        if rough := fit_disc(picture, roi.centre_mm[1:], max(size * roi.reach_mm, 2 * max(picture.pitches))):
            return fit_disc(picture, rough.centre_mm, rough.radius_mm)
    return None
