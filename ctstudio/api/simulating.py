"""Simulated scans of a script's own phantom."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ctstudio.api.checks import (
    require_degrees,
    require_geometry,
    require_grid,
)
from ctstudio.api.digital_phantom import DigitalPhantom, Shape, material_map_of
from ctstudio.api.spectrum import Spectrum, checked_beam
from ctstudio.common.errors import (
    InputError,
    checked_count,
    error_context,
    fields_renamed,
    issue_warnings,
    require_type,
    require_within,
)
from ctstudio.common.free_memory import require_memory
from ctstudio.common.threads import thread_count
from ctstudio.core.beam import Tube
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.core.volume import (
    Volume,
)
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.implausible_beams import check_beam_parts
from ctstudio.physics.implausible_materials import check_compositions
from ctstudio.physics.spectrum import bin_share
from ctstudio.simulation.exposure import expose
from ctstudio.simulation.material_maps import ShapeMap, VoxelMap
from ctstudio.simulation.scatter import USUAL_EFFORT, simulated_scatter

PHOTON_RANGE = (1.0, 1e15)
BYTES_A_RAY_IN_WORK = 400  # at least, while its view is traced
BYTES_A_RAY = 28  # its transmission, its mean, its count, and the reading


def simulate(
    phantom: DigitalPhantom | Shape | Iterable[Shape] | Volume,
    geometry: Geometry,
    spectrum: Spectrum,
    *,
    grid: Grid | None = None,
    photons: float = 1e5,
    noise: bool = True,
    scatter: bool = False,
    seed: int = 0,
    name: str = "Simulated scan",
) -> Scan:
    """Simulate a polyenergetic scan of a phantom.

    Each energy of the spectrum is attenuated on its own. The noise is Poisson's, whatever the detector's weighting.
    There is no blur. Without `scatter`, there is no scatter but the spectrum's `scatter_fraction`.

    Parameters
    ----------
    phantom : DigitalPhantom, Shape, list of Shape, or Volume
        The object. Shapes go to `DigitalPhantom.from_shapes`, and a volume to `DigitalPhantom.from_volume`.
    geometry : Geometry
        The positions of the source and the detector.
    spectrum : Spectrum
        The beam, which the scan then states. A tube without `filters_mm` is simulated and stated with no filter.
    grid : Grid, optional
        The voxels to reconstruct. By default they are the phantom's own, or they cover the field of view.
    photons : float, default 100000
        What one pixel detects in one view with no object and no bowtie. An energy bin counts its share of them.
    noise : bool, default True
        Whether to add noise.
    scatter : bool, default False
        Whether to add the phantom's scatter, by Monte Carlo photon transport, before the noise is drawn. It is what
        passes the spectrum's `anti_scatter_grid`, if there is one. Shapes scatter from up to 200 mm beyond the beam
        along z, and voxels as far as they reach. The scan does not state its scatter, as no real scan does.
    seed : int, default 0
        The same seed gives the same noise and scatter. Give each scan of one object a seed of its own.
    name : str, optional
        What results and messages call the scan.

    Returns
    -------
    Scan

    Raises
    ------
    InputError
        If the phantom reaches the path of the source or lies outside the beam, or if the angles seem to be in
        radians or the lengths in metres. With `scatter`, also if the beam is parallel, or if the phantom reaches the
        path of the detector.

    Warns
    -----
    AccuracyWarning
        If a part of the spectrum, a formula or a density is implausible.

    Examples
    --------
    >>> import ctstudio as ct
    >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
    >>> body = ct.Shape(kind="cylinder", material="water", width_mm=150)
    >>> rod = ct.Shape(kind="cylinder", material="bone", width_mm=30, x_mm=40)
    >>> scan = ct.simulate([body, rod], geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}), photons=2e5, seed=1)
    >>> scan.counts.shape, float(scan.flat_field.max())
    ((120, 1, 64), 200000.0)
    """
    material_map = material_map_of(phantom)
    require_geometry(geometry)
    require_degrees(geometry)
    beam = checked_beam(spectrum, geometry.columns)
    if isinstance(beam.source, Tube):
        beam = replace(beam, source=replace(beam.source, is_filtration_known=True))
    require_within(photons, *PHOTON_RANGE, "photons")
    require_type(noise, (bool, np.bool_), "noise", "True or False")
    require_type(scatter, (bool, np.bool_), "scatter", "True or False")
    require_type(name, str, "name", "text")
    seed = checked_count(seed, "seed", least=0)
    if isinstance(material_map, VoxelMap):
        require_grid(material_map.grid, geometry, "phantom.grid")
    else:
        _require_scannable(material_map, geometry)
    if grid is None:
        grid = material_map.grid if isinstance(material_map, VoxelMap) else geometry.default_grid()
    require_grid(grid, geometry)
    with error_context(field="geometry"):
        rays = geometry.rows * geometry.columns
        view_bytes = BYTES_A_RAY_IN_WORK * rays * min(thread_count(), geometry.views)
        require_memory(BYTES_A_RAY * rays * geometry.views + view_bytes, what=f"a scan of shape {geometry.shape}")
    issue_warnings([*check_beam_parts(beam), *check_compositions(material_map.materials)])
    with fields_renamed({"volume": "phantom.grid", "data.projections": "photons"}):
        lengths_mm = material_map.lengths_mm(geometry)
        if not any(lengths_mm(view).any() for view in range(geometry.views)):
            raise InputError("lies outside the beam in every view; are its positions in mm?", field="phantom")
        per_mm, detected = partial(attenuation_table, material_map.materials), photons * bin_share(beam)
        scattered, noise_seed = None, seed if noise else None
        if scatter:
            effort = replace(USUAL_EFFORT, seed=seed)
            scattered = simulated_scatter(material_map.medium(geometry), geometry, beam, detected, effort)
        return expose(
            name, geometry, grid, beam, lengths_mm, per_mm, photons=detected, seed=noise_seed, scatter=scattered
        )


def _require_scannable(material_map: ShapeMap, geometry: Geometry) -> None:
    widest_mm = 2 * max(max(solid.semi_axes_mm[:2]) for solid in material_map.shapes)
    if widest_mm < geometry.isocentre_column_mm:
        raise InputError(f"is {widest_mm:g} mm wide, less than a detector pixel; are its sizes in mm?", field="phantom")
    reach_mm = max(solid.reach_mm for solid in material_map.shapes)
    if not geometry.is_parallel and reach_mm >= geometry.source_to_isocentre_mm:
        raise InputError(f"reaches {reach_mm:g} mm from the axis, and so the path of the source", field="phantom")
