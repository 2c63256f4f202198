"""Reconstruct two scans at different voltages, and derive several quantities from the one result.

Two spectra tell density from composition, so the electron density is right although no material is named.
"""

import numpy as np

import ctstudio as ct

body = ct.Shape(kind="cylinder", material="water", width_mm=180)
bone = ct.Shape(kind="cylinder", material="bone", width_mm=36, x_mm=45)
acrylic = ct.Shape(kind="cylinder", material="PMMA", width_mm=36, x_mm=-45)
geometry = ct.Geometry(beam="parallel", angles_deg=np.arange(0, 180, 1.5), columns=80, column_pitch_mm=2.5)

# The tin filter moves the two spectra further apart, which lowers the noise of the decomposition.
spectra = ct.Spectrum(kvp=80, filters_mm={"Al": 6}), ct.Spectrum(kvp=140, filters_mm={"Al": 6, "Sn": 0.4})
low, high = (ct.simulate([body, bone, acrylic], geometry, one, photons=1e6, seed=at) for at, one in enumerate(spectra))

# A pair of scans is reconstructed by DIRA.
result = ct.reconstruct((low, high))

regions = [ct.Region(name=name, x_mm=x_mm, radius_mm=10) for name, x_mm in (("water", 0), ("bone", 45), ("PMMA", -45))]
print(f"{'':24}", *(f"{region.name:>7}" for region in regions))
print(f"{'true electron density':24}", *(f"{ct.find_material(one.name).electron_density:7.3f}" for one in regions))
for quantity in ("electron-density", "stopping-power", "effective-atomic-number"):
    means = ct.measure(result.converted(quantity), regions).means
    print(f"{quantity:24}", *(f"{mean:7.3f}" for mean in means.values()))

# A virtual monoenergetic image holds the CT numbers at one energy.
ct.save_volume(result.converted("hu", 50), "50-keV.nii.gz")
