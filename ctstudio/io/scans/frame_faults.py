"""The faults that only a scan's stored frames show, and what is done about each as they are read."""

from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.io.scans.clipping import clipped_air, clipped_views, filled_air, filled_view
from ctstudio.io.scans.extremes import Extremes
from ctstudio.io.scans.odd_frames import without_odd_frames
from ctstudio.io.scans.stack import Stack
from ctstudio.io.scans.stuck_pixels import stuck_pixels

_FILLED_VIEWS = (
    "They are filled in from the air scan and the object's edge, so its outline and thin parts may be wrong."
)


class FrameFaults:
    """Spoilt air and dark frames, stuck pixels and clipping in a scan of counts, as a few of its frames show them.

    `flat` and `dark` are the stacks to use once `find` has run. Each fault gets a warning, mended or not.
    """

    def __init__(
        self, counts: Stack, flat: Stack | None, dark: Stack | None, bowtie_mm: Floats | None, *, may_mend: bool
    ) -> None:
        self.flat, self.dark, self.warnings, self.is_mended = flat, dark, list[str](), False
        self._counts, self._bowtie_mm, self._may_mend = counts, bowtie_mm, may_mend
        self._is_live: Mask | None = None
        self.ceiling, self.clipped_share = 0.0, 0.0

    def find(self) -> None:
        views = Extremes.of(self._counts)
        if not np.isfinite([views.lowest.min(), views.highest.max()]).all():  # which is refused as the views are read
            return
        self._leave_out_odd_frames(float(np.percentile(views.highest, 90)))
        air = Extremes.of(self.flat) if self.flat and self.flat.shape[1:] == views.highest.shape else None
        air_level = float(self.flat.frame(0).max()) if self.flat and not air else 0.0
        is_live = ~stuck_pixels(views, air, air_level)
        if not is_live.all():
            self._leave_out_pixels(views, is_live)
        self.ceiling, self.clipped_share = clipped_views(views, is_live)
        is_air_lost = air_level == self.ceiling
        if air and (is_clipped := clipped_air(air, views, is_live)).any():
            is_air_lost = not self._fill_air(is_clipped, float(air.highest[is_clipped][0]))
        if self.ceiling:
            is_filled = self._may_mend and self.flat and not is_air_lost
            self.warnings.append(
                f"About {100 * self.clipped_share:.2g}% of the counts are exactly {self.ceiling:g}, so they seem to be "
                "clipped by a saturated detector. "
                + (_FILLED_VIEWS if is_filled else "If so, values will be low. Scan again at a lower exposure.")
            )

    def live(self, frame: Floats) -> Floats:
        """Return the frame with nothing at the stuck pixels, which makes them dead."""
        return frame if self._is_live is None else frame * self._is_live

    def unclipped(self, view: int, frame: Floats, air: Floats) -> Floats:
        """Return a view with its clipped readings filled in. It and its air scan are given less the dark field."""
        if not (self.ceiling and self._may_mend and self.flat):
            return frame
        filled = filled_view(frame, self._counts.as_stored.frame(view) >= self.ceiling, air)
        self.is_mended |= filled is not frame
        return filled

    def _leave_out_odd_frames(self, air_level: float) -> None:
        for name, word in (("flat", "air"), ("dark", "dark")):
            if stack := getattr(self, name):
                kept, warnings = without_odd_frames(stack, word, air_level, may_mend=self._may_mend)
                setattr(self, name, kept)
                self.warnings += warnings
                self.is_mended |= kept is not stack

    def _leave_out_pixels(self, views: Extremes, is_live: Mask) -> None:
        counts = views.highest[~is_live]
        held = f"{counts[0]:g}" if not np.ptp(counts) else "one count"
        if self._may_mend:
            self._is_live, self.is_mended = is_live, True
        done = "They are taken to be dead." if self._may_mend else "They are used, so expect rings."
        self.warnings.append(f"{counts.size} detector pixel(s) hold {held} in every view, whatever the object. {done}")

    def _fill_air(self, is_clipped: Mask, ceiling: float) -> bool:
        """Warn of the clipped air scan, and return whether it could be filled in."""
        assert self.flat
        filled = None
        if self._may_mend and self._bowtie_mm is not None and self.flat.shape[0] == 1:
            dark = self.dark.frame(0) if self.dark else np.float32(0)
            filled = filled_air(self.live(self.flat.frame(0) - dark), is_clipped, self._bowtie_mm)
        found = f"The air scan is saturated: {is_clipped.mean():.1%} of its pixels are clipped at {ceiling:g}."
        if filled is None:
            self.warnings.append(f"{found} Values will be low, perhaps by far. Repeat it at a lower exposure.")
            return False
        self.flat, self.is_mended = replace(self.flat, read=lambda _: filled + dark), True
        self.warnings.append(
            f"{found} That part is filled in along the bowtie's profile, so values may be a per cent or two off. "
            "Repeat the air scan at a lower exposure."
        )
        return True
