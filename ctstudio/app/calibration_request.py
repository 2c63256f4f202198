"""What the user says of the object that a part of a calibration is measured on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ctstudio.analysis.roi import Roi
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.file_names import name_without_folders
from ctstudio.common.number_text import exact_text, parse_number
from ctstudio.core.beam import anode_symbol
from ctstudio.core.scan import Scan
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material

USUAL_WATER_MM = 200.0

# What a part is measured from. Records hold these words.
A_SCAN, KNOWN_OBJECT, WEDGE = "A scan", "A scan of a known object", "A step wedge's readings"
OWN_ESTIMATE, ESTIMATE_FILE = "The scan's own estimate", "An estimate in a file"
SPECTRUM, BONE_SCAN = "The spectrum", "A scan with bone"
MATERIALS, PHANTOM, REGIONS, TABLE = "The listed materials", "A phantom's inserts", "The drawn regions", "A table"
WITHOUT_A_SCAN = (WEDGE, SPECTRUM, MATERIALS, TABLE)

_OBJECT = ("material", "density", "inserts")
_OF_A_BEAM: dict[str, tuple[str, ...]] = {
    KNOWN_OBJECT: (*_OBJECT, "kvp", "anode"),
    WEDGE: ("wedge", "material", "density", "kvp", "anode"),
}
# The inputs of each source of each topic.
SOURCES: dict[str, dict[str, tuple[str, ...]]] = {
    "pixels": {A_SCAN: ()},
    "axis": {A_SCAN: ()},
    "glare": {A_SCAN: ()},
    "lag": {A_SCAN: ()},
    "scatter": {KNOWN_OBJECT: _OBJECT, OWN_ESTIMATE: ("view_step",), ESTIMATE_FILE: ("scatter", "view_step")},
    "spectrum": _OF_A_BEAM,
    "water-curve": _OF_A_BEAM,
    "bone": {SPECTRUM: ("water_mm",), BONE_SCAN: ("bone_density",)},
    "density": {MATERIALS: (), PHANTOM: ("method",), REGIONS: ("method",), TABLE: ("density_table",)},
}


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user knows about the object that is measured.

    Where a topic has several sources, the fields that are set choose among them.
    """

    materials: Sequence[Material] = ()  # the body's, then its inserts'
    kvp: float | None = None
    anode: str | None = None
    wedge: Path | None = None
    bone_g_cm3: float | None = None  # to fit the bone's hardening to the scan; without it, it comes from the spectrum
    water_mm: float = USUAL_WATER_MM
    scatter: Path | None = None
    view_step: int = 1
    ignores_scatter_file: bool = False
    density_table: Path | None = None
    rois: Sequence[Roi] = ()
    phantom: str = ""
    method: str = "fbp"
    metal: str | Material | None = None
    tissues: Sequence[Material] = ()

    def source(self, topic: str, scan: Scan | None) -> str:
        """What the topic is measured from: one of its `SOURCES`."""
        if topic in ("spectrum", "water-curve"):
            return WEDGE if self.wedge else KNOWN_OBJECT
        if topic == "bone":
            return SPECTRUM if self.bone_g_cm3 is None else BONE_SCAN
        if topic == "density":
            return TABLE if self.density_table else PHANTOM if self.phantom else REGIONS if self.rois else MATERIALS
        if topic != "scatter":
            return A_SCAN
        if self.ignores_scatter_file or (self.scatter is None and (scan is None or scan.scatter is None)):
            return KNOWN_OBJECT
        return ESTIMATE_FILE if self.scatter else OWN_ESTIMATE

    def files(self, topic: str, source: str) -> dict[str, Path]:
        """Those that the source reads, by the name of the input."""
        given = {"wedge": self.wedge, "scatter": self.scatter, "density_table": self.density_table}
        return {name: path for name, path in given.items() if path and name in SOURCES[topic][source]}

    def texts(self, topic: str, source: str) -> dict[str, str]:
        """The inputs that the source takes, as they would be typed. A file has no folder."""
        body, inserts = next(iter(self.materials), None), self.materials[1:]
        numbers = {
            "density": body.density_g_cm3 if body else None,
            "kvp": self.kvp,
            "view_step": self.view_step,
            "water_mm": self.water_mm,
            "bone_density": self.bone_g_cm3,
        }
        texts = {
            "material": body.name if body else "",
            "inserts": "; ".join(f"{one.name} = {exact_text(one.density_g_cm3)}" for one in inserts),
            "anode": anode_symbol(self.anode) if self.anode else "",
            "method": self.method,
            **{name: exact_text(number) for name, number in numbers.items() if number is not None},
            **{name: name_without_folders(path.name) for name, path in self.files(topic, source).items()},
        }
        return {name: texts[name] for name in SOURCES[topic][source] if texts.get(name)}


def known_materials(
    body: str | Material | None, density_g_cm3: float | None, inserts: Sequence[str | Material]
) -> list[Material]:
    """An insert's name may end in its density, as in ``Teflon=2.16``."""
    if body is None:
        if inserts or density_g_cm3 is not None:
            raise InputError("is needed with a density or with inserts", field="material")
        return []
    with error_context(field="material"):
        if isinstance(body, str):
            materials = [find_material(body, density_g_cm3)]
        else:
            materials = [body if density_g_cm3 is None else replace(body, density_g_cm3=density_g_cm3)]
    with error_context(field="inserts"):
        for insert in inserts:
            if isinstance(insert, str):
                name, _, number = insert.partition("=")
                insert = find_material(name, parse_number(number) if number.strip() else None)
            materials.append(insert)
    return list(dict.fromkeys(materials))
