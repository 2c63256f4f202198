"""What the methods that filter and back-project share: their options, and the scans that they refuse."""

from dataclasses import dataclass
from typing import Any

from ctstudio.common.errors import InputError
from ctstudio.core.scan import Scan
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.recon.analytic.completeness import field_support
from ctstudio.recon.analytic.filtering import WINDOWS, Filtering
from ctstudio.recon.analytic.helix import HELIX_ROWS, Helix, smooth_helix
from ctstudio.recon.settings import Settings, option

# A half fan's weights rise across its overlap. Over one pixel, that puts densities up by several per cent.
LEAST_OVERLAP_PIXELS, SAFE_OVERLAP_PIXELS = 2.0, 3.0


def window_option(default: str) -> Any:
    return option(
        default,
        label="Window",
        kind="choice",
        choices=tuple(WINDOWS),
        help="the filter's window, from the sharpest and noisiest to the smoothest",
        advice="Choose a smoother one if the image is too noisy.",
    )


@dataclass(frozen=True, kw_only=True)
class Filtered(Settings):
    """The base of the methods that end in filtered back projection."""

    window: str = window_option("cosine")
    cutoff: float = option(
        1.0,
        label="Cutoff",
        kind="number",
        limits=(0.05, 1.0),
        help="where the window ends, as a share of the detector's Nyquist frequency",
        advice="Lower it to give up sharpness for less noise.",
    )
    helix_rows: str = option(
        "weighted",
        label="Helix",
        kind="choice",
        choices=HELIX_ROWS,
        advanced=True,
        help="in a helix, use all rows with weights, or those of the PI method's Tam window, which is noisier",
        advice="Choose the PI method only to repeat the DIRA paper.",
    )

    @property
    def filtering(self) -> Filtering:
        return Filtering(self.window, self.cutoff, self.helix_rows)

    def check_filtering(self, *scans: Scan) -> list[str]:
        """Refuse a geometry that cannot be filtered, and return warnings."""
        return list(dict.fromkeys(text for scan in scans for text in self._check_one(scan)))

    def _check_one(self, scan: Scan) -> list[str]:
        geometry, redundancy = scan.geometry, RedundancyWeights(scan.geometry)
        if geometry.is_helical:
            Helix(smooth_helix(geometry), scan.grid, field_support(geometry, scan.grid), self.helix_rows)
        if not redundancy.is_half_fan or (pixels := redundancy.overlap_pixels) >= SAFE_OVERLAP_PIXELS:
            return []
        reach = f"The detector reaches only {pixels:.1f} pixels past the axis"
        if pixels < LEAST_OVERLAP_PIXELS:
            raise InputError(
                f"{reach}, too few for {self.method}; bin or crop less, or use a statistical method", field="method"
            )
        return [f"{reach}, so FBP's values near the axis may be several per cent off."]
