"""Reconstruct the electron density from a scan, and save it.

The scan is simulated here, so that the script needs no files. For a scan of your own, replace the first part with
``scan = ct.open_scan("your folder")``.
"""

import numpy as np

import ctstudio as ct

# A body of muscle with a rod of bone, scanned by a fan beam at 120 kVp.
body = ct.Shape(kind="cylinder", material="muscle", width_mm=200, height_mm=160)
rod = ct.Shape(kind="cylinder", material="bone", width_mm=36, x_mm=50)
geometry = ct.Geometry(
    beam="fan",
    angles_deg=np.arange(0, 360, 3),
    columns=120,
    column_pitch_mm=3,
    source_to_isocentre_mm=600,
    source_to_detector_mm=900,
)
scan = ct.simulate([body, rod], geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))

# Polyquant gives the electron density relative to water. It must know which kind of materials to expect.
volume = ct.reconstruct(scan, ct.Polyquant(materials="tissues"))
print(f"{volume.label}, as an array {volume.values.shape} of [z, y, x]")

# The ending of the name chooses the format. The file records the quantity, the grid and how it was made.
ct.save_volume(volume, "density.nii.gz")

report = ct.measure(volume, [ct.Region(name="Bone", x_mm=50, radius_mm=10)])
print(f"The bone reads {report.means['Bone']:.3f}. Its true value is {ct.find_material('bone').electron_density:.3f}.")
