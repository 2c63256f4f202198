"""The system matrix, for a script's own algorithms."""

import math
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ctstudio.api.checks import check_degrees, require_geometry, require_grid
from ctstudio.backends.cpu.projector import make_projector
from ctstudio.backends.projector import z_first, z_last
from ctstudio.common.arrays import Floats, float32_array, real_array
from ctstudio.common.errors import InputError, error_context, fields_renamed, issue_warnings
from ctstudio.common.free_memory import require_memory
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid


class Projector:
    """The linear map from a volume to its line integrals, and its adjoint. It is the one that the methods use.

    It runs on all cores of the CPU, in float32. SciPy's solvers take it as it is, or through `as_linear_operator`.

    Parameters
    ----------
    geometry : Geometry
        The rays.
    grid : Grid
        The voxels, in the frame of the geometry, such as `Scan.scanner_grid`.
        One detector row needs one slice, whose thickness plays no part.

    Attributes
    ----------
    shape : tuple of int
        The size of the matrix: the number of rays, and the number of voxels.

    Raises
    ------
    InputError
        If the grid reaches the path of the source, or its voxels and the pixels seem to be in different units.

    Warns
    -----
    AccuracyWarning
        If the angles seem to be in radians.

    Examples
    --------
    >>> import numpy as np
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(beam="parallel", angles_deg=np.arange(0, 180, 3), columns=48, column_pitch_mm=2)
    >>> ct.Projector(geometry, ct.Grid(shape=(1, 32, 32), voxel_mm=(2, 2, 2))).shape
    (2880, 1024)
    """

    dtype = np.dtype(np.float32)

    def __init__(self, geometry: Geometry, grid: Grid) -> None:
        require_geometry(geometry)
        require_grid(grid, geometry)
        issue_warnings(f"geometry.angles_deg: {warning}" for warning in check_degrees(geometry))
        self._geometry, self._grid, self._views = geometry, grid, np.arange(geometry.views)
        with error_context(field="grid"), fields_renamed({"volume": "grid"}):
            require_memory(self.dtype.itemsize * sum(self.shape), what=f"a projection of {grid}")
            self._projector = make_projector(geometry, grid)

    @property
    def geometry(self) -> Geometry:
        """The rays."""
        return self._geometry

    @property
    def grid(self) -> Grid:
        """The voxels."""
        return self._grid

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.geometry.shape), self.grid.voxel_count

    def forward(self, values: ArrayLike) -> Floats:
        """Project a volume: integrate it along each ray, with lengths in mm.

        Parameters
        ----------
        values : array
            ``[z, y, x]`` on the grid, or ``[y, x]`` for one slice. Attenuation must be in 1/mm to give the line
            integrals of a scan, so divide a reconstructed attenuation in 1/cm by 10.

        Returns
        -------
        ndarray
            Float32 ``[view, row, column]``, in the unit of the values times mm. Each is the mean over its pixel.

        Raises
        ------
        InputError
            If the values do not have the grid's shape, or are not finite real numbers.

        Examples
        --------
        >>> import numpy as np
        >>> import ctstudio as ct
        >>> geometry = ct.Geometry(beam="parallel", angles_deg=[0, 90], columns=48, column_pitch_mm=2)
        >>> projector = ct.Projector(geometry, ct.Grid(shape=(1, 20, 30), voxel_mm=(2, 2, 2)))
        >>> projector.forward(np.ones((1, 20, 30)))[:, 0, 24].round()  # through a block of 40 mm by 60 mm
        array([40., 60.], dtype=float32)
        """
        volume = float32_array(values, self.grid.shape, "values", "[z, y, x]")
        return self._projector.forward(_for_kernels(z_last(volume))[None], self._views)[0]

    def adjoint(self, projections: ArrayLike) -> Floats:
        """Back-project, by the transpose of `forward`. There is no filter, so this is not its inverse.

        Parameters
        ----------
        projections : array
            ``[view, row, column]``, or ``[view, column]`` for one row.

        Returns
        -------
        ndarray
            Float32 ``[z, y, x]``, in the unit of the projections times mm.

        Raises
        ------
        InputError
            If the projections do not have the geometry's shape, or are not finite real numbers.

        Examples
        --------
        >>> import numpy as np
        >>> import ctstudio as ct
        >>> geometry = ct.Geometry(beam="parallel", angles_deg=np.arange(0, 180, 3), columns=48, column_pitch_mm=2)
        >>> projector = ct.Projector(geometry, ct.Grid(shape=(1, 32, 32), voxel_mm=(2, 2, 2)))
        >>> x, y = np.random.default_rng(0).random((1, 32, 32)), np.random.default_rng(1).random(geometry.shape)
        >>> bool(np.isclose(np.vdot(projector.forward(x), y), np.vdot(x, projector.adjoint(y))))
        True
        """
        rays = float32_array(projections, self.geometry.shape, "projections", "[view, row, column]")
        return z_first(self._projector.back(_for_kernels(rays)[None], self._views)[0])

    def as_linear_operator(self) -> Any:
        """Return the projector as a matrix that acts on flattened arrays.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            It takes ``values.ravel()`` to ``projections.ravel()``, with lengths in mm. Its ``T`` is the adjoint.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.sparse.linalg import lsqr
        >>> import ctstudio as ct
        >>> geometry = ct.Geometry(beam="parallel", angles_deg=np.arange(0, 180, 3), columns=48, column_pitch_mm=1)
        >>> matrix = ct.Projector(geometry, ct.Grid(shape=(1, 16, 16), voxel_mm=(2, 2, 2))).as_linear_operator()
        >>> truth = np.random.default_rng(0).random(16 * 16)
        >>> bool(np.allclose(lsqr(matrix, matrix @ truth, iter_lim=100)[0], truth, atol=0.01))
        True
        """
        return scipy.sparse.linalg.aslinearoperator(self)

    def matvec(self, values: ArrayLike) -> Floats:
        """`forward` on a flattened array, under the name that SciPy looks for."""
        return self.forward(_unflattened(values, self.grid.shape, "values")).ravel()

    def rmatvec(self, projections: ArrayLike) -> Floats:
        """`adjoint` on a flattened array, under the name that SciPy looks for."""
        return self.adjoint(_unflattened(projections, self.geometry.shape, "projections")).ravel()


def _for_kernels(values: Floats) -> Floats:
    """A kernel would be compiled anew for an array that is read-only, strided or unaligned."""
    return np.require(values, requirements=("C", "A", "W"))


def _unflattened(values: ArrayLike, shape: tuple[int, ...], argument: str) -> Floats:
    array, size = real_array(values, argument), math.prod(shape)
    if array.shape not in ((size,), (size, 1)):
        raise InputError(f"has shape {array.shape}, and must be a vector of {size} numbers", field=argument)
    return array.reshape(shape)
