"""Objects and faults on which calibrations are tried."""

from dataclasses import replace

from ctstudio.core.beam import Beam, Layer, Tube
from ctstudio.physics.library import find_material
from ctstudio.simulation.phantom import Part, Phantom
from ctstudio.simulation.shapes import cylinder
from tests.scans import BONE, mean_near

WATER = find_material("Water")
TANK = Phantom((Part("tank", cylinder(6, -4, 92), WATER),))
FINE = {"columns": 224, "column_pitch_mm": 1.5}
TWO_BONES = Phantom(
    (Part("", cylinder(0, 0, 95, 80), WATER), *(Part("", cylinder(x, 0, 20), BONE, WATER) for x in (-50, 50)))
)
HARD_BEAM = Beam(
    source=Tube(kvp=120, anode_deg=8, filters=(Layer(material="Cu", thickness_mm=0.3),)),
    scintillator=Layer(material="GOS", thickness_mm=0.3),
)
SOFT_BEAM = Beam(source=Tube(kvp=80, filters=(Layer(material="Al", thickness_mm=2.5),)))


def dark_band(volume):
    """How much darker the water between `TWO_BONES` reads than the water beside them."""
    return mean_near(volume, 0, 50) - mean_near(volume, 0, 0)


def misstated(scan, pixels):
    """The scan with its centre of rotation stated wrongly."""
    layout = scan.geometry
    return replace(
        scan, geometry=replace(layout, column_offset_mm=layout.column_offset_mm - pixels * layout.column_pitch_mm)
    )
