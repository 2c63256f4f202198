"""Simulated patients of random build, in random scanners, with random flaws that their descriptions leave out."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

import ctstudio as ct
from ctstudio.physics.library import material_set

DENSITY_SD = 0.008  # of one tissue, from patient to patient
MAKE_UP_SD = 0.1  # of the share of each element heavier than oxygen
FLAWS = ("voltage only", "metal", "output", "air level", "glare", "lag", "gains", "zingers", "axis")
FLAW_CHANCE = 0.3


@dataclass(frozen=True)
class RandomScan:
    """A scan as its user would describe it, with its true electron density."""

    scan: ct.Scan
    truth: ct.Volume
    centres_mm: list[tuple[float, float]]  # x and y of each organ and bone
    flaws: tuple[str, ...]


def random_scan(seed: int, *, is_cone: bool) -> RandomScan:
    """A cone beam has scatter, which is not declared either."""
    random = np.random.default_rng(seed)
    width_mm = random.uniform(170, 220) if is_cone else random.uniform(180, 360)
    flaws = tuple(name for name in FLAWS if random.random() < FLAW_CHANCE)
    shapes = _patient(random, width_mm, has_metal="metal" in flaws and not is_cone)
    geometry, side_mm = _geometry(width_mm, is_cone), 1.1 * width_mm / (64 if is_cone else 112)
    slices, side = (6, 64) if is_cone else (1, 112)
    grid = ct.Grid(shape=(slices, side, side), voxel_mm=(6, side_mm, side_mm))
    spectrum = _spectrum(random, geometry)
    phantom, photons = (
        ct.DigitalPhantom.from_shapes(shapes),
        10 ** random.uniform(4.5, 5.7) * np.exp(width_mm / 150 - 1.5),
    )
    exact = ct.simulate(
        phantom, geometry, spectrum, grid=grid, photons=photons, noise=False, scatter=is_cone, seed=seed
    )
    counts, flat = np.array(exact.counts, float), np.array(exact.flat_field[0], float)
    counts, flat = _spoilt(random, flaws, counts, flat, geometry)
    if "axis" in flaws:
        geometry = replace(geometry, column_offset_mm=random.normal(0, 0.7) * geometry.column_pitch_mm)
    if "voltage only" in flaws or random.random() < FLAW_CHANCE:
        flaws, spectrum = tuple(dict.fromkeys((*flaws, "voltage only"))), ct.Spectrum(kvp=spectrum.kvp)
    scan = ct.Scan.from_arrays(counts, geometry, flat=flat, spectrum=spectrum, grid=grid)
    return RandomScan(scan, phantom.truth(grid), [(shape.x_mm, shape.y_mm) for shape in shapes[2:]], flaws)


def _spoilt(
    random: np.random.Generator, flaws: tuple[str, ...], counts: np.ndarray, flat: np.ndarray, geometry: ct.Geometry
) -> tuple[np.ndarray, np.ndarray]:
    """The flaws, in the order in which a scanner adds them."""
    turn = np.radians(geometry.angles_deg)[:, None, None]
    if "output" in flaws:
        swing, drift = random.uniform(0, 0.15), random.normal(0, 0.02)
        counts *= 1 - swing * np.cos(turn) ** 2 + drift * turn / (2 * np.pi) + random.normal(0, 0.004, turn.shape)
    if "air level" in flaws:
        flat *= random.normal(1, 0.02)
    counts = random.poisson(counts).astype(float)
    if "glare" in flaws:
        share, sigma = random.uniform(0.01, 0.06), random.uniform(8, 25) / geometry.column_pitch_mm
        axes = (-1,) if geometry.rows == 1 else (-2, -1)
        counts, flat = (
            (1 - share) * one + share * scipy.ndimage.gaussian_filter(one, sigma, mode="constant", axes=axes)
            for one in (counts, flat)
        )
    if "lag" in flaws:
        share, kept = random.uniform(0.01, 0.04), np.exp(-1 / random.uniform(1.5, 15))
        counts = (1 - share) * counts + share * scipy.signal.lfilter([0, 1 - kept], [1, -kept], counts, axis=0)
    if "gains" in flaws:
        counts *= random.normal(1, random.uniform(0.002, 0.01), flat.shape)
    if "zingers" in flaws:
        counts += (random.random(counts.shape) < 1e-4) * flat * random.uniform(0.5, 3, counts.shape)
    return counts, flat


def _geometry(width_mm: float, is_cone: bool) -> ct.Geometry:
    columns, magnification = (96, 1.5) if is_cone else (160, 1.75)
    pitch_mm = 1.25 * width_mm * magnification / columns
    return ct.Geometry(
        beam="cone" if is_cone else "fan",
        detector="flat" if is_cone else "curved",
        angles_deg=np.arange(0, 360, 3 if is_cone else 2),
        columns=columns,
        rows=32 if is_cone else 1,
        column_pitch_mm=pitch_mm,
        row_pitch_mm=pitch_mm,
        source_to_isocentre_mm=1000 if is_cone else 570,
        source_to_detector_mm=(1000 if is_cone else 570) * magnification,
    )


def _spectrum(random: np.random.Generator, geometry: ct.Geometry) -> ct.Spectrum:
    across = np.linspace(-1, 1, geometry.columns)
    bowtie = {"material": "Al", "thickness_mm": random.uniform(10, 28) * (1 - np.exp(-4 * across**2))}
    return ct.Spectrum(
        kvp=float(random.choice([80, 100, 120, 140])),
        anode_deg=random.uniform(7, 14),
        filters_mm={"Al": random.uniform(2.5, 8), "Cu": random.choice([0, 0, 0.1, 0.3])},
        scintillator={"material": "CsI", "thickness_mm": 0.6} if geometry.rows > 1 else None,
        bowtie=bowtie if random.random() < 0.5 else None,
    )


def _patient(random: np.random.Generator, width_mm: float, *, has_metal: bool) -> list[ct.Shape]:
    """Fat around muscle, with organs and bones on a ring. Each tissue differs a little from the bundled one."""
    height_mm, fat_mm = width_mm * random.uniform(0.6, 0.85), width_mm * random.uniform(0.03, 0.09)
    soft = [one for one in material_set("tissues") if 1.0 < one.density_g_cm3 < 1.11 and "spongiosa" not in one.name]
    marrows = [one for one in material_set("tissues") if "spongiosa" in one.name]

    def shape(material: ct.Material | str, *sizes_mm: float, x_mm: float = 0.0, y_mm: float = 0.0) -> ct.Shape:
        varied = _varied(random, ct.find_material(material) if isinstance(material, str) else material)
        return ct.Shape(
            kind="cylinder", material=varied, width_mm=sizes_mm[0], height_mm=sizes_mm[1], x_mm=x_mm, y_mm=y_mm
        )

    shapes = [shape("adipose", width_mm, height_mm), shape("muscle", width_mm - 2 * fat_mm, height_mm - 2 * fat_mm)]
    for at, angle in enumerate(np.linspace(0, 2 * np.pi, 6, endpoint=False) + random.uniform(0, 1)):
        place = {"x_mm": 0.25 * width_mm * np.cos(angle), "y_mm": 0.23 * height_mm * np.sin(angle)}
        sizes_mm = height_mm * random.uniform(0.1, 0.24, 2)
        if at == 0 and has_metal:
            shapes.append(shape("Titanium", *sizes_mm / 2, **place))
        elif at % 3 == 0:
            wall_mm = random.uniform(3, 7)
            shapes += [
                shape("bone", *sizes_mm + wall_mm, **place),
                shape(random.choice(marrows), *sizes_mm - wall_mm / 2, **place),
            ]
        else:
            shapes.append(shape("lung" if random.random() < 0.25 else random.choice(soft), *sizes_mm, **place))
    return shapes


def _varied(random: np.random.Generator, tissue: ct.Material) -> ct.Material:
    shares = [
        (z, share * (random.normal(1, MAKE_UP_SD) if z > 8 and share < 0.05 else 1))
        for z, share in tissue.mass_fractions
    ]
    total = sum(share for _, share in shares)
    return replace(
        tissue,
        density_g_cm3=tissue.density_g_cm3 * random.normal(1, DENSITY_SD),
        mass_fractions=tuple((z, share / total) for z, share in shares),
    )
