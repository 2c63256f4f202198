"""Reconstruct a body with two titanium implants.

Metal hardens the beam strongly, so FBP shows a dark band between the implants. Polyquant models the metal in each ray.
"""

import numpy as np

import ctstudio as ct

body = ct.Shape(kind="cylinder", material="muscle", width_mm=220, height_mm=160)
implants = [ct.Shape(kind="cylinder", material="titanium", width_mm=24, x_mm=x_mm) for x_mm in (-55, 55)]
geometry = ct.Geometry(beam="parallel", angles_deg=np.arange(0, 180, 1.5), columns=96, column_pitch_mm=2.5)
scan = ct.simulate([body, *implants], geometry, ct.Spectrum(kvp=120, filters_mm={"Al": 6}), photons=1e6)

# A run looks for metal by itself. Name the metal if you know it, because its density depends on its kind.
volumes = {
    "FBP": ct.reconstruct(scan, ct.Fbp(materials="tissues", metal="titanium")),
    "Polyquant": ct.reconstruct(scan, ct.Polyquant(materials="tissues", metal="titanium")),
}

regions = [ct.Region(name="Between", radius_mm=8), ct.Region(name="Implant", x_mm=55, radius_mm=6)]
muscle, titanium = (ct.find_material(name).electron_density for name in ("muscle", "titanium"))
print(f"{'':10}{'Between':>9}{'Implant':>9}\n{'Truth':10}{muscle:9.3f}{titanium:9.3f}")
means = {name: ct.measure(volume, regions).means for name, volume in volumes.items()}
for name, found in means.items():
    print(f"{name:10}{found['Between']:9.3f}{found['Implant']:9.3f}")
