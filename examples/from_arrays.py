"""Reconstruct projections that you hold as NumPy arrays.

The readings are computed here with NumPy alone, for a disc of water that lies beside the centre of rotation.
The script then tells CT Studio what a scanner's own files would: the geometry, the flat field and the spectrum.
"""

import numpy as np

import ctstudio as ct

angles_deg = np.arange(0, 360, 2.0)
energies_kev, photons = np.array([40, 60, 80, 100]), np.array([2, 4, 3, 1])

# The length of each parallel ray in a disc of radius 60 mm, centred at x = 30 mm. The detector is 1.5 mm off centre.
columns_mm = (np.arange(100) - 49.5) * 2 + 1.5
from_centre_mm = columns_mm - 30 * np.cos(np.radians(angles_deg))[:, None]
lengths_mm = 2 * np.sqrt(np.clip(60**2 - from_centre_mm**2, 0, None))

# Each energy is attenuated on its own. The counts are indexed [view, column].
water_per_mm = ct.find_material("water").attenuation_per_mm(energies_kev)
transmission = np.exp(-lengths_mm[..., None] * water_per_mm) @ (photons / photons.sum())
flat = np.full(100, 100_000)
counts = np.random.default_rng(0).poisson(flat * transmission)

# With "find", the centre of rotation is measured from the projections.
geometry = ct.Geometry(beam="parallel", angles_deg=angles_deg, columns=100, column_pitch_mm=2, column_offset_mm="find")
spectrum = ct.Spectrum(energies_keV=energies_kev, photons=photons, weighting="counting")
scan = ct.Scan.from_arrays(counts, geometry, flat=flat, spectrum=spectrum)
print(f"The column offset is {np.mean(scan.geometry.column_offset_mm):.2f} mm.")

# The default materials are tissues, so name the water.
volume = ct.reconstruct(scan, ct.Polyquant(materials="water"))
report = ct.measure(volume, [ct.Region(name="Water", x_mm=30, radius_mm=40)])
print(f"The water reads {report.means['Water']:.3f}.")

# The window and the command line can open this folder.
ct.save_scan(scan, "water-disc")
