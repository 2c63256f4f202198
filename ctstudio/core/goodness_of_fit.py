"""How well a result explains its projections."""

from dataclasses import dataclass

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import require_choice

VERDICTS = ("good", "fair", "poor")


@dataclass(frozen=True, kw_only=True, eq=False)
class GoodnessOfFit:
    """The verdict on a result's residuals. A good fit does not prove a density, since some errors leave none.

    Parameters
    ----------
    verdict : {"good", "fair", "poor"}
        How well the model explains the projections.
    misfit : float
        The root mean square of `residuals`, in their worst row. It is one or less where the model explains the data.
    causes : tuple of str
        A sentence for each likely cause of a misfit, the likeliest first.
    residuals : ndarray or None
        The residual sinogram, ``[view, row, column]`` in blocks of rays: the measured less the modelled line
        integrals, over what noise and a sound model would leave. A volume's file does not keep it.
    angles_deg, columns_mm : tuple of float
        The gantry angle of each view of `residuals` in degrees, and the place of each column on the detector in mm.

    Raises
    ------
    InputError
        If the verdict is unknown.

    Examples
    --------
    >>> import ctstudio as ct
    >>> ct.GoodnessOfFit(verdict="good", misfit=0.8).causes
    ()
    """

    verdict: str
    misfit: float
    causes: tuple[str, ...] = ()
    residuals: Floats | None = None
    angles_deg: tuple[float, ...] = ()
    columns_mm: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        require_choice(self.verdict, VERDICTS, "verdict")
