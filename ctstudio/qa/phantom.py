"""A phantom as data: its inserts with what they should read, its other parts, and its tolerances.

Places are about the middle of the body in the inserts' slice, with x and y as in an upright axial image.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ctstudio.analysis.reference import Reference, require_by_quantity
from ctstudio.analysis.roi import LARGEST_MM, Roi
from ctstudio.analysis.sampling import Point
from ctstudio.common.errors import InputError, require_within, suggestion
from ctstudio.common.limits import MOST_INSERTS
from ctstudio.qa.modules.line_pairs import LinePairs
from ctstudio.qa.modules.low_contrast import LowContrast
from ctstudio.qa.modules.ramps import Ramps
from ctstudio.qa.own_values import OwnValues

Place = tuple[float, float]  # y, x in mm
LINE_PAIRS, LOW_CONTRAST, UNIFORM = "line pairs", "low contrast", "uniform"


@dataclass(frozen=True, kw_only=True)
class Insert:
    """A region, and the round rod that it lies in, if any. Only rods help the search.

    `contrast` is the rod's value less the body's, as a share of the body's; without it, the reference tells.
    """

    roi: Roi
    rod_mm: Place
    rod_diameter_mm: float = 0.0
    contrast: float | None = None

    def __post_init__(self) -> None:
        require_within(self.rod_diameter_mm, 0, 200, "rod_diameter_mm")
        require_within(self.contrast or 0, -2, 100, "contrast")
        if self.roi.structure:
            raise InputError(f"'{self.name}' is a structure; a phantom's regions are simple shapes")
        if self.roi.plane != "Axial" and self.roi.shape != "sphere":
            raise InputError(f"'{self.name}' lies in a {self.roi.plane.lower()} slice; a phantom's regions are axial")

    @property
    def name(self) -> str:
        return self.roi.name


@dataclass(frozen=True, kw_only=True)
class Plug:
    """A rod that the user may put into any hole, or a line of a certificate."""

    name: str
    reference: Reference


@dataclass(frozen=True, kw_only=True)
class Uniformity:
    """The uniform section of a phantom: within `radius_mm` of the axis or, with none, between the inserts."""

    z_mm: float = 0.0
    radius_mm: float = 0.0
    distance_mm: float = 0.0  # of the four outer regions; with none, as far out as there is room
    diameter_mm: float = 20.0

    def __post_init__(self) -> None:
        require_within(self.z_mm, -LARGEST_MM, LARGEST_MM, "z_mm")
        require_within(self.diameter_mm, 1, 200, "diameter_mm")
        require_within(self.radius_mm, 0, LARGEST_MM, "radius_mm")
        require_within(self.distance_mm, 0, LARGEST_MM, "distance_mm")


@dataclass(frozen=True, kw_only=True)
class Limits:
    """A phantom's tolerances. The first three are by quantity. What has no limit is measured, and not judged."""

    inserts: dict[str, float] = field(default_factory=dict)
    uniformity: dict[str, float] = field(default_factory=dict)
    ring: dict[str, float] = field(default_factory=dict)
    cnr: float | None = None  # the least, by the ACR's recipe
    slope: float | None = None
    cupping_percent: float | None = None
    distance_mm: float | None = None
    scale_percent: float | None = None
    body_mm: float | None = None  # of its width and height
    thickness_mm: float | None = None
    resolved_per_mm: float | None = None  # the least frequency of the finest bars that are resolved
    change_percent: float | None = None  # of noise and MTF, from a baseline

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            if isinstance(limit, dict):
                require_by_quantity(limit, 0, name)
            elif limit is not None:
                require_within(limit, 0, LARGEST_MM, name)


@dataclass(frozen=True, kw_only=True)
class PhantomDefinition:
    """The definition of a QA phantom: its body, inserts, markers and tolerances.

    With `is_free`, the inserts are holes that the user fills; with no inserts, rods like `hole` are looked for.
    """

    name: str
    source: str = ""
    body_mm: Place | None = None  # height and width
    body_density: float = 1.0  # roughly, relative to water
    inserts: tuple[Insert, ...] = ()
    is_free: bool = False
    hole: Insert | None = None
    core_diameter_mm: float = 0.0  # of the dense cores that some plugs have
    plugs: tuple[Plug, ...] = ()
    markers_mm: tuple[Point, ...] = ()  # small rods or beads, each a known distance from the next
    low_contrast: LowContrast | None = None
    ramps: Ramps | None = None
    line_pairs: LinePairs | None = None
    uniformity: Uniformity | None = None
    ring_reference: Reference = field(default_factory=Reference)  # round the densest insert, if that is not the body
    limits: Limits = field(default_factory=Limits)
    own: OwnValues = field(default_factory=OwnValues)

    def __post_init__(self) -> None:
        require_within(self.body_density, 0.1, 10, "body_density")
        require_within(self.core_diameter_mm, 0, 200, "core_diameter_mm")
        require_within(len(self.inserts), 0, MOST_INSERTS, "number of inserts")
        for size_mm in self.body_mm or ():
            require_within(size_mm, 10, 2000, "body")
        names = [insert.name for insert in self.inserts]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"two are called '{twice}'", field="inserts")
        if self.is_free and not (self.inserts or (self.hole and self.hole.rod_diameter_mm)):
            raise InputError("a free layout needs inserts, or a rod_diameter_mm to look for", field="layout")

    @property
    def modules_mm(self) -> dict[str, float]:
        """The z of each module that the search looks for, from the inserts' slice."""
        layouts = {
            LINE_PAIRS: self.line_pairs,
            LOW_CONTRAST: self.low_contrast,
            UNIFORM: self.uniformity,
        }
        return {name: layout.z_mm for name, layout in layouts.items() if layout}

    @property
    def is_plain(self) -> bool:
        """Whether it is a plain cylinder of any size: it has a uniform section, and no rods or other modules."""
        has_rods = self.is_free or any(insert.rod_diameter_mm for insert in self.inserts)
        return self.modules_mm == {UNIFORM: 0.0} and not (has_rods or self.body_mm or self.markers_mm)

    def with_roi(self, at: int, roi: Roi) -> "PhantomDefinition":
        return replace(self, inserts=(*self.inserts[:at], replace(self.inserts[at], roi=roi), *self.inserts[at + 1 :]))

    def before_typing(self, at: int) -> tuple[Reference, Reference]:
        """Return an insert's default reference, and that after any certificate."""
        return self.own.before_typing((self.inserts[at].name, self.plug_name(at)), self.inserts[at].roi.reference)

    def with_typed(self, at: int, roi: Roi) -> "PhantomDefinition":
        """Change an insert's name or reference, and remember its default."""
        return replace(self.with_roi(at, roi), own=self.own.remembering(roi.name, *self.before_typing(at)))

    def plug(self, name: str) -> Plug:
        """Find a plug by its name, or by a part that only one name has."""
        exact = [plug for plug in self.plugs if name_key(plug.name) == name_key(name)]
        found = exact or [plug for plug in self.plugs if name_key(name) in name_key(plug.name)]
        if len(found) != 1:
            names = [plug.name for plug in found or self.plugs]
            hint = (not found and suggestion(name, names)) or f"; choose from {', '.join(names) or 'a certificate'}"
            raise InputError(f"'{name}' does not name one of the phantom's plugs{hint}")
        return found[0]

    def with_plug(self, at: int, plug: Plug | None) -> "PhantomDefinition":
        if not 0 <= at < len(self.inserts):
            raise InputError(f"there is no hole {at + 1}; {len(self.inserts)} were found")
        name = plug.name if plug else hole_name(at)
        if any(insert.name == name for place, insert in enumerate(self.inserts) if place != at):
            name += f" ({at + 1})"
        roi = replace(self.inserts[at].roi, name=name, reference=plug.reference if plug else Reference())
        own = self.own
        if name in own.defaults and not (plug and name == plug.name):  # left by what the hole held before
            own = own.remembering(name, *own.before_typing((plug.name if plug else "",), roi.reference))
        return replace(self.with_roi(at, roi), own=own)

    def plug_name(self, at: int) -> str:
        """An insert's name, without the number that `with_plug` adds to a second of its kind."""
        return self.inserts[at].name.removesuffix(f" ({at + 1})")

    def with_certificate(self, lines: Sequence[Plug]) -> tuple["PhantomDefinition", list[str]]:
        """Apply a certificate, whose lines replace the values of the inserts and plugs of their names.

        Also return the names that nothing had.
        """
        by_name, phantom = {name_key(line.name): line for line in lines}, self
        own = self.own
        for plug in self.plugs:
            if line := by_name.get(name_key(plug.name)):
                default = self.own.before_typing((plug.name,), plug.reference)[0]
                own = own.remembering(plug.name, default, _certified(plug.reference, line))
        for at, insert in enumerate(self.inserts):
            if line := by_name.get(name_key(self.plug_name(at))):
                phantom = phantom.with_roi(at, replace(insert.roi, reference=_certified(insert.roi.reference, line)))
                default, certified = self.before_typing(at)
                own = own.remembering(insert.name, default, _certified(certified, line))
        plugs = tuple(
            replace(plug, reference=_certified(plug.reference, by_name[key])) if key in by_name else plug
            for plug in self.plugs
            for key in [name_key(plug.name)]
        )
        known = {name_key(name) for name in (*(one.name for one in self.inserts), *(one.name for one in self.plugs))}
        new = [line for key, line in by_name.items() if key not in known]
        for line in new:
            own = own.remembering(line.name, Reference(), line.reference)
        return replace(phantom, plugs=(*plugs, *new), own=own), [line.name for line in new]


def hole_name(at: int) -> str:
    return f"Hole {at + 1}"


def name_key(name: str) -> str:
    """What is compared when a user names a plug or a phantom."""
    return "".join(letter for letter in name.casefold() if letter.isalnum())


def _certified(old: Reference, line: Plug) -> Reference:
    """Return a reference with a certificate's values.

    A density that the certificate omits follows from the composition, scaled to the batch's own density.
    """
    new = line.reference
    material = new.material or old.material
    if material and not new.material:
        for quantity in ("mass-density", "electron-density"):
            if new.values.get(quantity, 0) > 0:
                scale = new.values[quantity] / material.quantity(quantity)
                material = replace(material, density_g_cm3=material.density_g_cm3 * scale)
                break
    is_new_batch = bool(new.material or any(not key.startswith("hu") for key in new.values))
    kept = {key: value for key, value in old.values.items() if key == "hu" or not is_new_batch}
    return Reference(values=kept | new.values, material=material, tolerances=old.tolerances | new.tolerances)
