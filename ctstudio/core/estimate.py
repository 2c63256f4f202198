"""What a run estimated of its own scan."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One unknown of a scan, as self-calibration found it.

    Attributes
    ----------
    name : str
        What was estimated, such as ``"Filtration"``.
    value : float
        In `unit`.
    sd : float or None
        The standard deviation of the value, with its prior. A count has none.
    unit : str
    evidence : str
        What showed it, in a few words.
    is_applied : bool
        Whether the run used it. It does not where the data agree with what the scan states.

    Examples
    --------
    >>> import ctstudio as ct
    >>> ct.Estimate(name="Filtration", value=6.234, sd=0.81, unit="mm Al").text
    '6.23 ± 0.81 mm Al'
    """

    name: str
    value: float
    sd: float | None = None
    unit: str = ""
    evidence: str = ""
    is_applied: bool = True

    @property
    def text(self) -> str:
        """The value with its standard deviation, which is given to two figures, and its unit."""
        if not self.sd:
            return f"{self.value:z.4g} {self.unit}".strip()
        decimals = max(0, 1 - math.floor(math.log10(self.sd)))
        return f"{self.value:z.{decimals}f} ± {self.sd:.{decimals}f} {self.unit}".strip()
