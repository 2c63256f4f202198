"""Whether structures belong to the volume that they are measured in, and lie within it."""

from collections.abc import Sequence

from ctstudio.analysis.roi import Roi, percent_outside
from ctstudio.analysis.statistics import Statistics
from ctstudio.common.word_lists import listed
from ctstudio.core.grid import Grid
from ctstudio.core.identity import Identity
from ctstudio.core.volume import Volume

MOST_NAMES = 6


def check_belonging(rois: Sequence[Roi], volume: Volume) -> list[str]:
    """Warn of structures of another patient or frame of reference. The patients are not named."""
    identity, structures = volume.identity or Identity(), {roi.name: roi.structure for roi in rois if roi.structure}
    kinds = {
        "patient_id": "Drawn for ANOTHER PATIENT than the volume's, by their IDs",
        "frame_of_reference_uid": "Drawn in another frame of reference than the volume's, and not registered to it, "
        "so perhaps in the wrong place",
    }
    warnings = []
    for key, kind in kinds.items():
        own = getattr(identity, key).strip()
        if own and (names := [name for name, one in structures.items() if getattr(one, key) not in ("", own)]):
            warnings.append(f"{kind}: {_some(names)}.")
    return warnings


def unchecked_frame(rois: Sequence[Roi], volume: Volume) -> str:
    """A sentence for a volume that cannot be checked against its structures; empty for any other."""
    if any(roi.structure for roi in rois) and not (volume.identity and volume.identity.frame_of_reference_uid):
        return "The volume states no frame of reference, so the structures are placed by their coordinates alone."
    return ""


def check_partial_figures(pairs: Sequence[tuple[Roi, Statistics]]) -> list[str]:
    """Warn of structures of which the volume holds only a part."""
    parts = [
        f"{roi.name} ({outside_text(one.outside_percent)})"
        for roi, one in pairs
        if one.voxels and one.outside_percent > 0
    ]
    return [f"Partly outside the volume, so the figures are of the rest: {', '.join(parts)}."] if parts else []


def check_cut_off(rois: Sequence[Roi], target: Volume | Grid) -> list[str]:
    """Warn of structures that a mask on this grid would not hold whole."""
    parts = [f"{roi.name} ({outside_text(percent)})" for roi in rois if (percent := percent_outside(roi, target)) > 0]
    return [f"Cut off by the edge of the volume: {_some(parts)}."] if parts else []


def outside_text(percent: float) -> str:
    if percent == 100:
        return "wholly outside"
    return f"{'under 1' if percent < 1 else 'over 99' if percent > 99 else f'{percent:.0f}'} % outside"


def _some(names: Sequence[str]) -> str:
    return listed(names, MOST_NAMES)
