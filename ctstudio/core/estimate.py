"""What a run estimated of its own scan."""

import math
from dataclasses import dataclass
from numbers import Real

from ctstudio.common.errors import require_type


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """One unknown of a scan, as self-calibration found it.

    Parameters
    ----------
    name : str
        What was estimated, such as ``"Filtration"``.
    value : float
        In `unit`.
    sd : float or None
        The standard deviation of the value, with its prior. A count has none.
    unit : str
        The unit of the value and of its standard deviation.
    evidence : str
        The evidence for the estimate, in a few words.
    is_applied : bool
        Whether the run used it. The run does not if the data agree with the scan's own value.

    Attributes
    ----------
    text : str
        The value with its standard deviation and its unit.

    Raises
    ------
    InputError
        If the value is not a number.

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

    def __post_init__(self) -> None:
        require_type(self.value, Real, "value", "a number")
        # Plain numbers in place of NumPy's, so that any file can hold them.
        object.__setattr__(self, "value", float(self.value))
        object.__setattr__(self, "sd", float(self.sd) if self.sd is not None and 0 <= self.sd < math.inf else None)
        object.__setattr__(self, "is_applied", bool(self.is_applied))

    @property
    def text(self) -> str:
        """The value with its standard deviation, which is given to two figures, and its unit."""
        if not self.sd:
            return f"{self.value:z.4g} {self.unit}".strip()
        decimals = max(0, 1 - math.floor(math.log10(self.sd)))
        return f"{self.value:z.{decimals}f} ± {self.sd:.{decimals}f} {self.unit}".strip()
