"""Decomposition ray by ray (Haase, Noo, Stierstorfer, Maier and McNitt-Gray, Phys. Med. Biol. 71, 2026)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.backends.device import Device
from ctstudio.common.arrays import Floats, Indices, require_finite
from ctstudio.common.errors import InputError, require_within
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.physics.decomposition import Decomposition
from ctstudio.physics.material import MM_PER_CM
from ctstudio.recon.fallback import on_best_device
from ctstudio.recon.memory import WorkingBytes
from ctstudio.recon.methods.two_fbps import TwoFbps
from ctstudio.recon.option_docs import documented
from ctstudio.recon.progress import Progress
from ctstudio.recon.settings import Scans, option
from ctstudio.recon.setup import Setup
from ctstudio.recon.spectral.analytic_inverse import AnalyticInverse
from ctstudio.recon.spectral.matching import require_same_rays
from ctstudio.recon.spectral.measured_inverse import MeasuredInverse
from ctstudio.recon.spectral.polynomials import CUBIC, QUARTIC
from ctstudio.recon.spectral.row_scatter import ALPHA_RANGE, BETA_RANGE, FITTED_VIEWS, RowScatter, fit_row_scatter
from ctstudio.recon.trust.judged_run import judged

MEASURED_FORMS = {"cubic": CUBIC, "quartic": QUARTIC}
NOTABLE_OUTSIDE = 0.01  # of the rays
NOTABLE_MISS = 0.01  # of the object's typical depth
DECOMPOSED = 0.4  # of the progress bar


@documented
@dataclass(frozen=True, kw_only=True)
class ProjectionDecomposition(TwoFbps):
    """Splits each ray into two materials, and then takes FBP. Quick and free of hardening, but the rays must match."""

    method = "projection-decomposition"
    title = "Projection decomposition"

    polynomials: str = option(
        "analytic",
        label="Polynomials",
        kind="choice",
        choices=("analytic", *MEASURED_FORMS),
        advanced=True,
        help="quintic, for each column, from the spectra; or cubic or constrained quartic, from scans of a phantom",
        advice="Choose cubic or quartic when the spectra are uncertain and you have scans of a phantom.",
    )
    phantom_low: Scan | None = option(
        None,
        label="Phantom, low",
        types=(Scan,),
        kind="file",
        unset="none",
        advanced=True,
        help="for cubic and quartic: a scan of the first basis material with inserts of the second",
        advice="Give it only with cubic or quartic polynomials.",
    )
    phantom_high: Scan | None = option(
        None,
        label="Phantom, high",
        types=(Scan,),
        kind="file",
        unset="none",
        advanced=True,
        help="the same phantom in the same place, at the high energy",
        advice="Give it together with the low scan of the phantom.",
    )
    vendor_low: ArrayLike | None = option(
        None,
        label="Vendor's, low",
        types=(np.ndarray, Sequence),
        kind="file",
        unset="none",
        advanced=True,
        help="the low scan's line integrals as the vendor corrected them, to fit the scatter against",
        advice="Give it only if the vendor's corrected data should set the scatter.",
    )
    vendor_high: ArrayLike | None = option(
        None,
        label="Vendor's, high",
        types=(np.ndarray, Sequence),
        kind="file",
        unset="none",
        advanced=True,
        help="the same for the high scan",
        advice="Give it together with the low scan's.",
    )
    vendor_water: tuple[float, ...] | None = option(
        None,
        label="Vendor's water",
        unit="1/cm",
        kind="numbers",
        sizes=(1, 2),
        limits=(0.05, 2.0),
        unset="none",
        advanced=True,
        help="the attenuation of water in 1/cm to which the vendor's data are scaled, for both scans or for each",
        advice="Give it together with the vendor's data.",
    )
    scatter_terms: tuple[float, ...] | None = option(
        None,
        label="Scatter terms",
        kind="numbers",
        sizes=(4,),
        limits=ALPHA_RANGE,
        unset="none",
        advanced=True,
        help="α and β of the low scan and then of the high, for all rows, in place of a fit to the vendor's data",
        advice="Give them if you know them from an earlier fit.",
    )

    @property
    def needs_spectra(self) -> bool:
        return self.polynomials == "analytic"

    @property
    def allows_for_scatter(self) -> bool:
        return self.polynomials in MEASURED_FORMS or self.scatter_terms is not None or self.vendor_low is not None

    def check_options(self, scans: Sequence[Scan]) -> None:
        require_same_rays(scans[0], scans[1])
        shape = scans[0].geometry.shape
        shapes = (shape, shape[::2]) if shape[1] == 1 else (shape,)
        vendors = {name: getattr(self, name) for name in ("vendor_low", "vendor_high", "vendor_water")}
        phantoms = {name: getattr(self, name) for name in ("phantom_low", "phantom_high")}
        has_vendor = any(value is not None for value in vendors.values())
        needed, reason = (vendors if has_vendor else {}), "to fit the scatter against the vendor's data"
        unused = phantoms | ({"scatter_terms": self.scatter_terms} if has_vendor else {})
        if self.polynomials in MEASURED_FORMS:
            needed, reason = phantoms, f"for {self.polynomials} polynomials"
            unused = vendors | {"scatter_terms": self.scatter_terms}
        for name, value in unused.items():
            if value is not None:
                with_what = (
                    "the vendor's data" if name == "scatter_terms" and has_vendor else f"{self.polynomials} polynomials"
                )
                raise InputError(f"cannot go with {with_what}", field=name)
        for name, value in needed.items():
            if value is None:
                raise InputError(f"is needed {reason}", field=name)
            if name in ("vendor_low", "vendor_high") and np.shape(value) not in shapes:
                raise InputError(f"has shape {np.shape(value)}, and the projections in use {shape}", field=name)
        for beta in (self.scatter_terms or ())[1::2]:
            require_within(beta, *BETA_RANGE, "scatter_terms")

    def working_bytes(self, setup: Setup, target: Grid, oversample: int | None) -> WorkingBytes:
        images, rays = super().working_bytes(setup, target, oversample)
        return WorkingBytes(images, rays + 2 * setup.channels[0].scan.signal.nbytes)

    def steps(self, scans: Scans) -> Iterator[Progress]:
        output, solver_grid = self.begin(scans)
        setup = output.setup
        measurements = setup.channels[0].measurements
        some = np.unique(np.linspace(0, measurements.geometry.views - 1, FITTED_VIEWS).astype(int))
        scatters = [self._scatter(setup, at, some) for at in range(2)]

        def integrals(views: Indices) -> Floats:
            raw = (channel.measurements.line_integrals(views) for channel in setup.channels)
            return np.array(
                [scatter.removed(own) if scatter else own for scatter, own in zip(scatters, raw, strict=True)]
            )

        inverse, pair_mm = (
            self._inverse(setup, output.decomposition, integrals(some)),
            np.empty((2, *measurements.geometry.shape), np.float32),
        )
        yield setup.log.progress("Decomposing the rays", DECOMPOSED / 2)

        def decompose(views: Indices) -> int:
            pair_mm[:, views], outside = inverse.pair_mm(integrals(views))
            return outside

        if (share := sum(measurements.in_chunks(decompose)) / pair_mm[0].size) > NOTABLE_OUTSIDE:
            setup.log.warnings.append(
                f"{share:.1%} of the rays lie outside the range of the polynomials, from noise or from their lengths, "
                "so some beam hardening remains."
            )

        def run(device: Device, _: int | None) -> Iterator[Progress]:
            lengths_mm = [own.__getitem__ for own in pair_mm]
            pair = yield from self.back_projections(setup, solver_grid.grid, device, lengths_mm, DECOMPOSED)
            yield output.last_step(solver_grid, pair)

        yield from judged(on_best_device(setup, run), setup, output)

    def _scatter(self, setup: Setup, at: int, views: Indices) -> RowScatter | None:
        channel, name = setup.channels[at], ("vendor_low", "vendor_high")[at]
        if self.scatter_terms:
            scatter = RowScatter(*np.reshape(self.scatter_terms, (2, 2, 1))[at])
        elif self.vendor_water:
            vendor = np.reshape(getattr(self, name), channel.geometry.shape)[views]
            require_finite(vendor, name)
            scatter = fit_row_scatter(channel, vendor * MM_PER_CM / self.vendor_water[-at], views)
        else:
            return None
        setup.log.notes.append(f"{setup.titles[at]}: scatter with {scatter}.")
        if scatter.rms_miss_mm > NOTABLE_MISS * channel.depth_mm:
            setup.log.warnings.append(
                f"{setup.titles[at]}: with the fitted scatter, rays still miss the vendor's by "
                f"{scatter.rms_miss_mm:.1f} mm of water. Are those data of this scan, and is their scale right?"
            )
        return scatter

    def _inverse(
        self, setup: Setup, decomposition: Decomposition, some_integrals: Floats
    ) -> AnalyticInverse | MeasuredInverse:
        inverse: AnalyticInverse | MeasuredInverse
        if self.phantom_low and self.phantom_high:
            phantom, powers = (self.phantom_low, self.phantom_high), MEASURED_FORMS[self.polynomials]
            inverse = MeasuredInverse(setup.channels, decomposition, phantom, powers)
            setup.log.warnings.append(
                f"{self.polynomials.capitalize()} polynomials from a phantom ignore the bowtie, and hold only for "
                "objects like that phantom. Values may be several per cent off."
            )
            if self.polynomials == "quartic":
                setup.log.warnings.append(
                    "The quartic misreads fat and plastics by 10 % or more; do not use it for densities."
                )
        else:
            inverse = AnalyticInverse(setup.channels, decomposition, some_integrals)
        ranges = " and ".join(
            f"{lengths.min():.0f} to {lengths.max():.0f} mm of {material.name}"
            for lengths, material in zip(inverse.lengths_mm, decomposition.basis, strict=True)
        )
        setup.log.notes.append(f"The polynomials cover {ranges}, and miss by {inverse.rms_miss_mm:.2g} mm of water.")
        return inverse
