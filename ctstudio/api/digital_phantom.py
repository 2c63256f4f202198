"""A script's own phantom, of shapes or of voxels."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.api.checks import (
    A_VOLUME,
    checked_list,
    checked_material,
)
from ctstudio.common.arrays import float32_array
from ctstudio.common.errors import (
    InputError,
    checked_number,
    require_choice,
    require_positive,
    require_type,
)
from ctstudio.core.grid import Grid
from ctstudio.core.volume import (
    QUANTITIES,
    QUANTITIES_AT_AN_ENERGY,
    Volume,
    checked_energy_kev,
    vacuum_value,
)
from ctstudio.physics.material import DENSITY_RANGE_G_CM3, Material
from ctstudio.simulation.material_maps import ShapeMap, VoxelMap, empty_amounts
from ctstudio.simulation.shapes import Cuboid, Ellipsoid

KINDS = ("cylinder", "ellipsoid", "box")
USUAL_TISSUES = ("lung", "adipose", "muscle", "bone")


@dataclass(frozen=True, kw_only=True)
class Shape:
    """A solid of one material, from which a phantom is built.

    Parameters
    ----------
    kind : {"cylinder", "ellipsoid", "box"}
        A cylinder lies along z, and may be elliptic.
    material : str or Material
        What it is made of.
    width_mm : float
        Its full size along x, in mm.
    height_mm : float, optional
        Its full size along y, in mm. By default it is the width.
    length_mm : float, optional
        Its full size along z, in mm. By default a cylinder or a box has no end, and an ellipsoid's is its width.
    x_mm, y_mm, z_mm : float, default 0
        Its centre, in mm from the isocentre.
    turn_deg : float, default 0
        How far it is turned about its centre from x towards y, in degrees.

    Raises
    ------
    InputError
        If the kind or the material is unknown, or a size is not above zero.

    Examples
    --------
    >>> import ctstudio as ct
    >>> body = ct.Shape(kind="cylinder", material="muscle", width_mm=300, height_mm=200)
    >>> ball = ct.Shape(kind="ellipsoid", material="bone", width_mm=30, x_mm=80)
    """

    kind: str
    material: str | Material
    width_mm: float
    height_mm: float | None = None
    length_mm: float | None = None
    x_mm: float = 0.0
    y_mm: float = 0.0
    z_mm: float = 0.0
    turn_deg: float = 0.0

    def __post_init__(self) -> None:
        require_choice(self.kind, KINDS, "kind")
        checked_material(self.material, "material")
        require_positive(self.width_mm, "width_mm")
        for name in ("height_mm", "length_mm"):
            if (size_mm := getattr(self, name)) is not None:
                require_positive(size_mm, name)
        for name in ("x_mm", "y_mm", "z_mm", "turn_deg"):
            checked_number(getattr(self, name), name)


def _solid(shape: Shape) -> Ellipsoid:
    is_round = shape.kind == "ellipsoid"
    depth_mm = (shape.length_mm or shape.width_mm) if is_round else math.inf
    return (Cuboid if shape.kind == "box" else Ellipsoid)(
        centre_mm=(shape.x_mm, shape.y_mm, shape.z_mm),
        semi_axes_mm=(shape.width_mm / 2, (shape.height_mm or shape.width_mm) / 2, depth_mm / 2),
        turn_deg=shape.turn_deg,
        length_mm=shape.length_mm or math.inf,
    )


@dataclass(frozen=True, eq=False)
class DigitalPhantom:
    """An object of known materials, of which `simulate` makes a scan.

    Make one with `from_shapes`, `from_labels` or `from_volume`.

    Examples
    --------
    >>> import ctstudio as ct
    >>> phantom = ct.DigitalPhantom.from_shapes([ct.Shape(kind="cylinder", material="water", width_mm=150)])
    >>> geometry = ct.Geometry(beam="parallel", angles_deg={"step": 3}, columns=64, column_pitch_mm=3)
    >>> scan = ct.simulate(phantom, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))
    >>> error = ct.reconstruct(scan, ct.Fbp(materials="water")).values - phantom.truth(scan.grid).values
    >>> bool(abs(error[0, 24:40, 24:40].mean()) < 0.01)
    True
    """

    material_map: ShapeMap | VoxelMap

    def __post_init__(self) -> None:
        wanted = "made by from_shapes, from_labels or from_volume"
        require_type(self.material_map, (ShapeMap, VoxelMap), "A DigitalPhantom", wanted)

    @classmethod
    def from_shapes(cls, shapes: Iterable[Shape]) -> "DigitalPhantom":
        """Make a phantom of shapes in vacuum. Its rays are traced exactly, with no voxels.

        Parameters
        ----------
        shapes : list of Shape
            Where shapes overlap, the later one replaces the earlier. So list the body first.

        Returns
        -------
        DigitalPhantom

        Raises
        ------
        InputError
            If there is no shape.

        Examples
        --------
        >>> import ctstudio as ct
        >>> body = ct.Shape(kind="cylinder", material="water", width_mm=150)
        >>> rod = ct.Shape(kind="box", material="bone", width_mm=20, x_mm=40)
        >>> phantom = ct.DigitalPhantom.from_shapes([body, rod])
        """
        return cls(_shape_map(shapes, "shapes"))

    @classmethod
    def from_labels(cls, labels: ArrayLike, grid: Grid, materials: Mapping[int, str | Material]) -> "DigitalPhantom":
        """Make a phantom of voxels that each hold one material.

        Parameters
        ----------
        labels : array
            Whole numbers ``[z, y, x]``, or ``[y, x]`` for one slice.
        grid : Grid
            Where the voxels lie.
        materials : dict
            The material of each label, or its name. The label 0 is vacuum unless it is listed.

        Returns
        -------
        DigitalPhantom

        Raises
        ------
        InputError
            If the labels do not have the grid's shape, or one has no material.

        Examples
        --------
        >>> import numpy as np
        >>> import ctstudio as ct
        >>> labels = np.zeros((1, 32, 32), int)
        >>> labels[0, 4:28, 4:28], labels[0, 12:20, 12:20] = 1, 2
        >>> grid = ct.Grid(shape=labels.shape, voxel_mm=(4, 4, 4))
        >>> phantom = ct.DigitalPhantom.from_labels(labels, grid, {1: "muscle", 2: "bone"})
        """
        require_type(grid, Grid, "grid", "a Grid")
        require_type(materials, Mapping, "materials", "a dict from each label to its material")
        for label in materials:
            require_type(label, Integral, "materials", "keyed by whole numbers")
        by_label = {label: checked_material(one, f"materials[{label}]") for label, one in materials.items()}
        voxels = float32_array(labels, grid.shape, "labels", "[z, y, x]")
        present = np.unique(voxels).tolist()
        if unknown := [label for label in present if label and label not in by_label]:
            raise InputError(f"holds {unknown[0]:g}, for which 'materials' has no entry", field="labels")
        used = [label for label in present if label in by_label]
        if not used:
            raise InputError("holds only vacuum", field="labels")
        distinct = list(dict.fromkeys(by_label[label] for label in used))
        amounts = empty_amounts(len(distinct), grid)
        for label in used:
            amounts[distinct.index(by_label[label])][voxels == label] = 1
        return cls(VoxelMap(grid, amounts, tuple(distinct)))

    @classmethod
    def from_volume(
        cls, volume: Volume, materials: str | Material | Iterable[str | Material] = USUAL_TISSUES
    ) -> "DigitalPhantom":
        """Make a phantom of a volume of densities or CT numbers.

        Each voxel becomes a mixture of the two materials whose values lie on either side of its own. Below the
        lightest material and above the heaviest, only the density changes. Values below vacuum count as vacuum.

        Parameters
        ----------
        volume : Volume
            Mass density, electron density or stopping power. Attenuation or CT numbers need their `energy_kev`.
        materials : str, Material or a list of them, default lung, adipose, muscle and bone
            What the object is made of. List any metal, which would otherwise be taken for very dense bone.

        Returns
        -------
        DigitalPhantom

        Raises
        ------
        InputError
            If the volume holds another quantity, or values that no material has, as when it is in kg/m³.

        Examples
        --------
        >>> import numpy as np
        >>> import ctstudio as ct
        >>> grid = ct.Grid(shape=(1, 32, 32), voxel_mm=(4, 4, 4))
        >>> volume = ct.Volume(values=np.full(grid.shape, 0.5), grid=grid, quantity="mass-density")
        >>> foam = ct.DigitalPhantom.from_volume(volume, "PMMA")
        >>> round(float(foam.truth().values.mean()), 3)
        0.486
        """
        require_type(volume, Volume, "volume", f"a Volume, as {A_VOLUME}")
        require_choice(volume.quantity, QUANTITIES, "volume.quantity")
        if volume.quantity in QUANTITIES_AT_AN_ENERGY and volume.energy_kev is None:
            raise InputError("is needed to turn attenuation or CT numbers into materials", field="volume.energy_kev")
        listed = [materials] if isinstance(materials, str | Material) else materials
        listed = checked_list(listed, (str, Material), "materials", "materials or their names")
        known = list(dict.fromkeys(checked_material(one, "materials") for one in listed))
        if not known:
            raise InputError("is empty", field="materials")
        vacuum = vacuum_value(volume.quantity)
        values = float32_array(volume.values, volume.grid.shape, "volume.values", "[z, y, x]") - vacuum
        levels = np.array([one.quantity(volume.quantity, volume.energy_kev) - vacuum for one in known])
        density_g_cm3 = values.max() / levels.max() * known[levels.argmax()].density_g_cm3
        if density_g_cm3 > DENSITY_RANGE_G_CM3[1]:
            raise InputError(
                f"reach {values.max() + vacuum:g}, which would be {known[levels.argmax()].name} at "
                f"{density_g_cm3:.0f} g/cm³; are they in the unit of {volume.label}, and is any metal listed?",
                field="volume.values",
            )
        return cls(VoxelMap.of_mixtures(values, volume.grid, known, levels))

    def truth(
        self, grid: Grid | None = None, quantity: str = "electron-density", energy_kev: float | None = None
    ) -> Volume:
        """Return what a perfect reconstruction would give.

        Parameters
        ----------
        grid : Grid, optional
            The voxels, each of which holds its mean. Shapes need one. A phantom of voxels has only its own.
        quantity : str, default "electron-density"
            Or ``"mass-density"``, ``"stopping-power"``, ``"attenuation"`` or ``"hu"``.
        energy_kev : float, default 70
            The energy of attenuation or CT numbers, in keV.

        Returns
        -------
        Volume
            Densities are in g/cm³ or relative to water, and attenuation is in 1/cm.

        Raises
        ------
        InputError
            If the grid is missing or is not the phantom's own, or the quantity is unknown.

        Examples
        --------
        >>> import ctstudio as ct
        >>> phantom = ct.DigitalPhantom.from_shapes([ct.Shape(kind="box", material="water", width_mm=20)])
        >>> phantom.truth(ct.Grid(shape=(1, 1, 4), voxel_mm=(10, 10, 10)), "mass-density").values.round(3)
        array([[[0., 1., 1., 0.]]], dtype=float32)
        """
        if grid is None and isinstance(self.material_map, VoxelMap):
            grid = self.material_map.grid
        require_type(grid, Grid, "grid", "a Grid")
        assert grid is not None
        require_choice(quantity, QUANTITIES, "quantity")
        energy_kev = checked_energy_kev(quantity, energy_kev)
        vacuum = vacuum_value(quantity)
        levels = np.array([one.quantity(quantity, energy_kev) - vacuum for one in self.material_map.materials])
        values = self.material_map.voxel_means(levels, grid) + vacuum
        return Volume(values=values, grid=grid, quantity=quantity, energy_kev=energy_kev, name="Truth")


def material_map_of(phantom: DigitalPhantom | Shape | Iterable[Shape] | Volume) -> ShapeMap | VoxelMap:
    if isinstance(phantom, Volume):
        phantom = DigitalPhantom.from_volume(phantom)
    if isinstance(phantom, DigitalPhantom):
        return phantom.material_map
    if isinstance(phantom, np.ndarray):
        raise InputError("is a bare array; use DigitalPhantom.from_labels, or put it in a Volume", field="phantom")
    require_type(phantom, (Shape, Iterable), "phantom", "a DigitalPhantom, a list of Shape, or a Volume")
    return _shape_map([phantom] if isinstance(phantom, Shape) else phantom, "phantom")


def _shape_map(shapes: Iterable[Shape], argument: str) -> ShapeMap:
    listed = checked_list(shapes, Shape, argument, "Shape")
    if not listed:
        raise InputError("holds no shape", field=argument)
    return ShapeMap(tuple(map(_solid, listed)), tuple(checked_material(one.material, argument) for one in listed))
