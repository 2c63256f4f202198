"""Reconstruct one noisy scan by several methods, and compare their errors.

Two thick bones harden the beam. FBP and PWLS correct the hardening by water alone, so they read the bone too low.
"""

import numpy as np

import ctstudio as ct

body = ct.Shape(kind="cylinder", material="muscle", width_mm=220, height_mm=160)
bones = [ct.Shape(kind="cylinder", material="bone", width_mm=44, x_mm=x_mm) for x_mm in (-55, 55)]
phantom = ct.DigitalPhantom.from_shapes([body, *bones])
geometry = ct.Geometry(beam="parallel", angles_deg=np.arange(0, 180, 1.5), columns=96, column_pitch_mm=2.5)
scan = ct.simulate(phantom, geometry, ct.Spectrum(kvp=100, filters_mm={"Al": 3}), photons=3e4)

truth = phantom.truth(scan.grid)
regions = [ct.Region(name="Bone", x_mm=55, radius_mm=14), ct.Region(name="Muscle", radius_mm=14)]
true_means = ct.measure(truth, regions).means

# Each method has a class of settings. All of them give electron density unless you ask for another quantity.
methods = {"FBP": ct.Fbp, "PWLS": ct.Pwls, "Poly-SIR": ct.PolySir, "Polyquant": ct.Polyquant}
rmse = {}
print(f"{'Method':10}{'RMSE':>8}{'Bone':>8}{'Muscle':>8}")
for name, method in methods.items():
    volume = ct.reconstruct(scan, method(materials="tissues"))
    rmse[name] = np.sqrt(np.mean((volume.values - truth.values) ** 2))
    means = ct.measure(volume, regions).means
    print(f"{name:10}{rmse[name]:8.4f}", *(f"{means[region] / true_means[region] - 1:+7.1%}" for region in means))
