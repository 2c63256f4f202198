"""Write a mass density as a DICOM series that a treatment planning system can read.

A planning system expects CT numbers. So a density d is written as 1000 (d - 1) HU, and a table of two points turns
those numbers back into densities.
"""

from pathlib import Path

import numpy as np

import ctstudio as ct

# A short cone-beam scan. The rod of bone is on the patient's left, which lets you check the orientation after import.
body = ct.Shape(kind="cylinder", material="muscle", width_mm=180, height_mm=140)
rod = ct.Shape(kind="cylinder", material="bone", width_mm=36, x_mm=45)
geometry = ct.Geometry(
    beam="cone",
    angles_deg=np.arange(0, 360, 4),
    columns=64,
    rows=8,
    column_pitch_mm=5,
    row_pitch_mm=5,
    source_to_isocentre_mm=1000,
    source_to_detector_mm=1500,
)
scan = ct.simulate([body, rod], geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6})).with_position("HFS")

# This simulation has no scatter. For a real cone beam, leave `scatter` at its default.
volume = ct.reconstruct(scan, ct.Polyquant(quantity="mass-density", materials="tissues", scatter="none"))

# A name with no ending is a DICOM folder, which must be new or empty. The region goes with it as a structure set.
patient = ct.Identity(patient_name="Phantom^Example", patient_id="QA-1")
bone = ct.Region(name="Bone", x_mm=45, radius_mm=10, length_mm=10)
ct.save_volume(volume, "for-planning", identity=patient, numbers="planning", regions=[bone])
print("Enter this table in the planning system:")
print(Path("for-planning.density-table.csv").read_text(encoding="utf-8-sig"))

# CT Studio reads the series as a density again. Compare this value with the planning system's.
bone_g_cm3 = ct.measure(ct.open_volume("for-planning"), [bone]).means["Bone"]
print(f"The bone should show as {1000 * (bone_g_cm3 - 1):.0f} HU, and as {bone_g_cm3:.3f} g/cm³.")
