"""Measure regions with a 95 % bound on each mean, judge them against their materials, and write a report."""

import numpy as np

import ctstudio as ct

places_mm = {"adipose": (-50, 0), "bone": (50, 0), "lung": (0, -45)}
shapes = [ct.Shape(kind="cylinder", material="muscle", width_mm=200, height_mm=160)]
shapes += [ct.Shape(kind="cylinder", material=name, width_mm=40, x_mm=x, y_mm=y) for name, (x, y) in places_mm.items()]
geometry = ct.Geometry(beam="parallel", angles_deg=np.arange(0, 180, 1.5), columns=88, column_pitch_mm=2.5)
scan = ct.simulate(shapes, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}))

# The bound takes more time, so you must ask for it.
volume = ct.reconstruct(scan, ct.Polyquant(materials="tissues", uncertainty=True))
print(f"The model's fit to the readings is {volume.goodness_of_fit.verdict}.")

# A region passes if its mean lies within the tolerance of its reference. Both are in the volume's unit.
regions = [
    ct.Region(name=name, x_mm=x_mm, y_mm=y_mm, radius_mm=12, reference=name, tolerance=0.02)
    for name, (x_mm, y_mm) in places_mm.items()
]
report = ct.measure(volume, regions)
for name, mean in report.means.items():
    print(f"{name:8}{mean:.3f} ± {report.bounds[name]:.3f}, truth {ct.find_material(name).electron_density:.3f}")
print(f"Verdict: {report.verdict}")

ct.save_report(report, "regions.html")
ct.save_volume(volume.uncertainty_map(), "bound.nii.gz")
