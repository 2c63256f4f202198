"""Build a digital phantom with a material of your own, scan it, and compare the result with the truth.

One spectrum cannot tell density from composition. So the script also shows why the materials must be named.
"""

import numpy as np

import ctstudio as ct

resin = ct.Material.from_formula("C21H24O4", 1.16, name="Resin")
teflon = ct.find_material("Teflon")

# Where shapes overlap, the later shape replaces the earlier shape.
phantom = ct.DigitalPhantom.from_shapes(
    [
        ct.Shape(kind="cylinder", material=resin, width_mm=180),
        ct.Shape(kind="box", material=teflon, width_mm=36, x_mm=45, turn_deg=20),
        ct.Shape(kind="cylinder", material="air", width_mm=30, y_mm=-50),
    ]
)
geometry = ct.Geometry(beam="parallel", angles_deg=np.arange(0, 180, 1.5), columns=80, column_pitch_mm=2.5)
scan = ct.simulate(phantom, geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}), photons=2e5, seed=1)

# The truth is the phantom on the grid of the result.
truth = phantom.truth(scan.grid)
regions = [ct.Region(name="Resin", x_mm=-40, radius_mm=15), ct.Region(name="Teflon", x_mm=45, radius_mm=10)]
true_means = ct.measure(truth, regions).means

errors = {}
for title, materials in {"as tissues": "tissues", "with its own materials": [resin, teflon]}.items():
    means = ct.measure(ct.reconstruct(scan, ct.Polyquant(materials=materials)), regions).means
    errors[title] = {name: means[name] / true_means[name] - 1 for name in means}
    print(f"Read {title}:", ", ".join(f"{name} {error:+.1%}" for name, error in errors[title].items()))
