"""Haase and others' Figures 8 to 12 and Table 3: noise and errors against energy. `decompositions.py` runs them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from claims import Claim, in_order, show, within

from ctstudio import DualVolume
from ctstudio.common.arrays import Floats
from ctstudio.simulation.demo import Demo

ENERGIES_KEV = list(range(30, 141, 5))
SOLIDS, RING = ("Bone", "Polyethylene", "Acrylic"), "Round the bone"
ANALYTIC, IMAGE = "analytic", "image decomposition"
RING_KEV, SLOPE_KEV = (30, 50, 70), (50, 70, 90)
FIGURES_8_9_12 = {  # the least noise and its energy; air at 30 and 140 keV; the ring at RING_KEV
    f"{ANALYTIC}, centred": (2.98, 65, -979, -983, 37.2, 8.4, 8.7),
    f"{IMAGE}, centred": (2.80, 75, -938, -986, 42.5, 11.7, 10.5),
    f"{ANALYTIC}, off centre": (3.33, 65, -978, -985, 38.3, 11.6, 10.7),
    f"{IMAGE}, off centre": (3.03, 75, -936, -986, 60.2, 20.5, 12.6),
}
FIGURE_11 = {  # the larger end of the range of errors that the paper's text gives for each of SOLIDS
    f"{ANALYTIC}, centred": (4.2, 3.1, -1.3, None),
    f"{IMAGE}, centred": (18.2, -11.9, -7.7, None),
    f"{ANALYTIC}, off centre": (3.4, 3.2, -1.8, None),
    f"{IMAGE}, off centre": (15.2, -9.5, -7.9, None),
}
TABLE_3 = {
    f"Bone, {ANALYTIC}": (0.13, 0.07, 0.04),
    f"Bone, {IMAGE}": (0.32, 0.19, 0.10),
    f"Polyethylene, {ANALYTIC}": (0.02, 0.01, 0.00),
    f"Polyethylene, {IMAGE}": (0.21, 0.06, 0.02),
    f"Acrylic, {ANALYTIC}": (0.04, 0.01, 0.00),
    f"Acrylic, {IMAGE}": (0.14, 0.04, 0.02),
}


class Curves(NamedTuple):
    """One result's figures at each of `ENERGIES_KEV`."""

    noise_hu: Floats
    air_hu: Floats
    ring_error_hu: Floats
    errors_percent: dict[str, Floats]  # of each insert's attenuation


def measure(demo: Demo, volume: DualVolume) -> Curves:
    inserts, rows = (*SOLIDS, "Water"), []
    for energy_kev in ENERGIES_KEV:
        image = volume.converted("hu", energy_kev)
        means = demo.means(image)
        variance = demo.means(replace(image, values=(image.values - means["Water"]) ** 2))["Water"]
        ring = demo.means(replace(image, values=np.abs(image.values)))[RING]  # which lies in water
        truths = {name: demo.regions[name].material.quantity("hu", energy_kev) for name in inserts}
        errors = (100 * (means[name] - truth) / (1000 + truth) for name, truth in truths.items())
        rows.append([variance**0.5, means["Air"], ring, *errors])
    noise, air, ring, *errors = np.transpose(rows)
    return Curves(noise, air, ring, dict(zip(inserts, errors, strict=True)))


def at(curve: Floats, energies_kev: tuple[int, ...]) -> Floats:
    return curve[[ENERGIES_KEV.index(one) for one in energies_kev]]


def noise_air_and_ring(one: Curves) -> list[float]:
    least = one.noise_hu.min().round(1), ENERGIES_KEV[one.noise_hu.argmin()]
    return [*least, *at(one.air_hu, (30, 140)).round(), *at(one.ring_error_hu, RING_KEV).round(1)]


def slopes(curves: Mapping[tuple[str, str], Curves], insert: str, method: str) -> Floats:
    """The size of the error's slope in per cent a keV, as a mean over the phantom's positions."""
    errors = [one.errors_percent[insert] for (name, _), one in curves.items() if name == method]
    return at(np.abs(np.gradient(errors, ENERGIES_KEV, axis=1)).mean(axis=0), SLOPE_KEV)


def compare(curves: Mapping[tuple[str, str], Curves], is_small: bool) -> Iterator[Claim]:
    """Print the figures of `curves`, whose keys are a method and a position, beside the paper's."""
    named = {", ".join(key): one for key, one in curves.items()}
    header = "", "least noise", "at keV", "air, 30 keV", "air, 140 keV", *(f"ring, {one} keV" for one in RING_KEV)
    table = {name: noise_air_and_ring(one) for name, one in named.items()}
    show("Figures 8, 9 and 12: in HU", header, table, FIGURES_8_9_12)
    worst = {name: [max(own, key=abs).round(2) for own in one.errors_percent.values()] for name, one in named.items()}
    show(
        "Figures 10 and 11: the largest error from 30 to 140 keV, in per cent", ("", *SOLIDS, "Water"), worst, FIGURE_11
    )
    steepness = {f"{one}, {name}": slopes(curves, one, name).round(3) for one in SOLIDS for name in (ANALYTIC, IMAGE)}
    show("Table 3: slopes in per cent a keV", ("", *(f"{one} keV" for one in SLOPE_KEV)), steepness, TABLE_3)

    for where in dict.fromkeys(where for _, where in curves):
        pair = f"{ANALYTIC}, {where}", f"{IMAGE}, {where}"
        yield from in_order("Figure 11, bone", {name: worst[name][0] for name in pair}, *pair, margin=2)
        if is_small:  # the streaks of few views outweigh both the noise and the ring's error
            continue
        yield from in_order("Figure 12, at 70 keV", {name: table[name][-1] for name in pair}, *pair)
        for name in pair:
            yield within(f"Figure 8, {name}: the energy of least noise", table[name][1], 55, 80)
    pair = f"Bone, {ANALYTIC}", f"Bone, {IMAGE}"
    yield from in_order("Table 3, at 50 keV", {name: steepness[name][0] for name in pair}, *pair, margin=2)
