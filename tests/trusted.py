"""A small volume that has all that a run can say of its estimates, its fit and its uncertainty."""

from dataclasses import replace

import numpy as np

import ctstudio as ct
from ctstudio.core.corrections import Alignment, Corrections

GRID = ct.Grid(shape=(4, 30, 40), voxel_mm=(5, 2, 2), centre_mm=(3, -4, 6))
COARSE = replace(GRID, shape=(2, 6, 8), voxel_mm=(10, 10, 10))
AXIS = Alignment(stated_offset_mm=0.0, offset_mm=1.5)
CAUSE = "The object moved between the first views and the last."
ESTIMATES = (
    ct.Estimate(name="Filtration", value=np.float32(6.25), sd=0.8, unit="mm Al", evidence="the cupping"),
    ct.Estimate(name="Zingers", value=0, evidence="single views", is_applied=False),
)


def even_uncertainty(grid=COARSE, quantity="electron-density", **sizes):
    parts = {part: np.full(grid.shape, size, np.float32) for part, size in sizes.items()}
    return ct.Uncertainty(parts=parts, grid=grid, quantity=quantity)


def trusted_volume(quantity="electron-density", energy_kev=None):
    """A block of water in vacuum. Its materials' part of the bound is twice as wide to the patient's left."""
    water, vacuum = (0, -1000) if quantity == "hu" else (1, 0)
    values, unit = np.full(GRID.shape, vacuum, np.float32), water - vacuum
    values[:, 5:25, 5:35] = water
    uncertainty = even_uncertainty(quantity=quantity, noise=0.003 * unit, materials=0.004 * unit)
    uncertainty.parts["materials"][..., 4:] *= 2
    residuals = np.arange(24.0).reshape(4, 2, 3)
    residuals[0, 0, 0] = np.nan
    fit = ct.GoodnessOfFit(
        verdict="poor",
        misfit=3.5,
        causes=(CAUSE,),
        residuals=residuals,
        angles_deg=(0.0, 90.0, 180.0, 270.0),
        columns_mm=(-20.0, 0.0, 20.0),
    )
    return ct.Volume(
        values=values,
        grid=GRID,
        quantity=quantity,
        energy_kev=energy_kev,
        name="Block",
        assumed_materials="tissues",
        estimates=ESTIMATES,
        calibration=ct.Calibration(corrections=Corrections(alignment=AXIS)),
        goodness_of_fit=fit,
        uncertainty=uncertainty,
    )


def assert_same_uncertainty(ours, theirs):
    assert (ours.grid, ours.quantity, list(ours.parts)) == (theirs.grid, theirs.quantity, list(theirs.parts))
    assert all(np.array_equal(ours.parts[part], np.float32(values)) for part, values in theirs.parts.items())
