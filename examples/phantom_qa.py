"""Describe a QA phantom in a file, let CT Studio find it in a volume, and write the report.

The phantom is simulated, shifted and turned, as a real phantom never lies exactly in place. For a scanner's own images
and a bundled model, one line is enough: ``ct.check_phantom(ct.open_volume("dicom folder"), "catphan504")``.
"""

from pathlib import Path

import numpy as np

import ctstudio as ct

PHANTOM_FILE = """
format = 1
name = "Example phantom"
body = { width_mm = 180 }
every_insert = { distance_mm = 55, rod_diameter_mm = 28, diameter_mm = 16 }
inserts = [
  { name = "Bone", angle_deg = 0, material = "Mineral bone" },
  { name = "Lung", angle_deg = 90, material = "Lung" },
  { name = "Fat", angle_deg = 210, material = "Adipose" },
]
tolerances = { inserts = { electron-density = 0.02 } }
"""
Path("example-phantom.toml").write_text(PHANTOM_FILE, encoding="utf-8")

# The same phantom, 4 mm to one side and turned by 3 degrees.
shapes = [ct.Shape(kind="cylinder", material="muscle", width_mm=180, x_mm=4)]
for material, angle_deg in (("Mineral bone", 0), ("Lung", 90), ("Adipose", 210)):
    turn = np.radians(angle_deg + 3)
    x_mm, y_mm = 4 + 55 * np.cos(turn), 55 * np.sin(turn)
    shapes.append(ct.Shape(kind="cylinder", material=material, width_mm=28, x_mm=x_mm, y_mm=y_mm))
geometry = ct.Geometry(beam="parallel", angles_deg=np.arange(0, 180, 1.5), columns=104, column_pitch_mm=2)
scan = ct.simulate(shapes, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))
volume = ct.reconstruct(scan, ct.Polyquant(materials="tissues"))

report = ct.check_phantom(volume, "example-phantom.toml", details=ct.ReportDetails(machine="Simulated scanner"))
for name, mean in report.means.items():
    print(f"{name:6}{mean:.3f}")
print(f"Verdict: {report.verdict}")
ct.save_report(report, "phantom-qa.html")
