"""The parts of a calibration, as they are stored."""

import msgspec

from ctstudio.core.beam import CalibrationRecord
from ctstudio.core.corrections import (
    Alignment,
    BoneTerms,
    Corrections,
    DensityCurve,
    Glare,
    Lag,
    PixelMap,
    ScatterKernel,
    ViewFactors,
    WaterCurve,
)
from ctstudio.core.density_table import DensityTable


class StoredCalibrationRecord(msgspec.Struct, kw_only=True):
    """What a spectrum or a water curve was measured on."""

    scan_name: str
    material: str
    density_g_cm3: float
    voltage: str
    longest_path_mm: float
    largest_line_integral: float
    forward_scatter: float
    rms_residual: float
    mean_sd_kev: float | None = None
    is_beside_kernel: bool = False

    @classmethod
    def of(cls, record: CalibrationRecord) -> "StoredCalibrationRecord":
        return cls(
            scan_name=record.scan_name,
            material=record.material,
            density_g_cm3=record.density_g_cm3,
            voltage=record.voltage,
            longest_path_mm=record.longest_path_mm,
            largest_line_integral=record.largest_line_integral,
            forward_scatter=record.forward_scatter,
            rms_residual=record.rms_residual,
            mean_sd_kev=record.mean_sd_kev,
            is_beside_kernel=record.is_beside_kernel,
        )

    def restored(self) -> CalibrationRecord:
        return CalibrationRecord(
            scan_name=self.scan_name,
            material=self.material,
            density_g_cm3=self.density_g_cm3,
            voltage=self.voltage,
            longest_path_mm=self.longest_path_mm,
            largest_line_integral=self.largest_line_integral,
            forward_scatter=self.forward_scatter,
            rms_residual=self.rms_residual,
            mean_sd_kev=self.mean_sd_kev,
            is_beside_kernel=self.is_beside_kernel,
        )


class StoredWaterCurve(msgspec.Struct, kw_only=True):
    """Line integrals against the depth of water."""

    depths_mm: tuple[float, ...]
    line_integrals: tuple[float, ...]
    scatter_fraction: float = 0.0
    record: StoredCalibrationRecord

    @classmethod
    def of(cls, curve: WaterCurve) -> "StoredWaterCurve":
        return cls(
            depths_mm=curve.depths_mm,
            line_integrals=curve.line_integrals,
            scatter_fraction=curve.scatter_fraction,
            record=StoredCalibrationRecord.of(curve.record),
        )

    def restored(self) -> WaterCurve:
        return WaterCurve(
            depths_mm=self.depths_mm,
            line_integrals=self.line_integrals,
            scatter_fraction=self.scatter_fraction,
            record=self.record.restored(),
        )


class StoredBoneTerms(msgspec.Struct, kw_only=True):
    """The terms A and B of the bone correction."""

    a: float
    b_cm2_g: float

    @classmethod
    def of(cls, terms: BoneTerms) -> "StoredBoneTerms":
        return cls(a=terms.a, b_cm2_g=terms.b_cm2_g)

    def restored(self) -> BoneTerms:
        return BoneTerms(a=self.a, b_cm2_g=self.b_cm2_g)


class StoredAlignment(msgspec.Struct, kw_only=True):
    """The measured centre of rotation, and the detector's tilt."""

    stated_offset_mm: float
    offset_mm: float
    tilt_deg: float = 0.0

    @classmethod
    def of(cls, alignment: Alignment) -> "StoredAlignment":
        return cls(
            stated_offset_mm=alignment.stated_offset_mm, offset_mm=alignment.offset_mm, tilt_deg=alignment.tilt_deg
        )

    def restored(self) -> Alignment:
        return Alignment(stated_offset_mm=self.stated_offset_mm, offset_mm=self.offset_mm, tilt_deg=self.tilt_deg)


class StoredPixelMap(msgspec.Struct, kw_only=True):
    """The detector's dead pixels and gains."""

    shape: tuple[int, int]
    dead: tuple[tuple[int, int], ...] = ()
    packed_gains: bytes = b""

    @classmethod
    def of(cls, map: PixelMap) -> "StoredPixelMap":
        return cls(shape=map.shape, dead=map.dead, packed_gains=map.packed_gains)

    def restored(self) -> PixelMap:
        return PixelMap(shape=self.shape, dead=self.dead, packed_gains=self.packed_gains)


class StoredDensityTable(msgspec.Struct, kw_only=True):
    """CT numbers with their densities."""

    name: str
    hu: tuple[float, ...]
    materials: tuple[str, ...] = ()
    columns: dict[str, tuple[float, ...]]

    @classmethod
    def of(cls, table: DensityTable) -> "StoredDensityTable":
        return cls(name=table.name, hu=table.hu, materials=table.materials, columns=table.columns)

    def restored(self) -> DensityTable:
        return DensityTable(name=self.name, hu=self.hu, materials=self.materials, columns=self.columns)


class StoredDensityCurve(msgspec.Struct, kw_only=True):
    """A table of densities, and the method whose CT numbers it is for."""

    table: StoredDensityTable
    method: str = ""

    @classmethod
    def of(cls, curve: DensityCurve) -> "StoredDensityCurve":
        return cls(table=StoredDensityTable.of(curve.table), method=curve.method)

    def restored(self) -> DensityCurve:
        return DensityCurve(table=self.table.restored(), method=self.method)


class StoredViewFactors(msgspec.Struct, kw_only=True):
    """A scatter kernel's factor for each view of one scan."""

    scan_mark: tuple[float, ...]
    angles_deg: tuple[float, ...]
    factors: tuple[float, ...]

    @classmethod
    def of(cls, factors: ViewFactors) -> "StoredViewFactors":
        return cls(scan_mark=factors.scan_mark, angles_deg=factors.angles_deg, factors=factors.factors)

    def restored(self) -> ViewFactors:
        return ViewFactors(scan_mark=self.scan_mark, angles_deg=self.angles_deg, factors=self.factors)


class StoredScatterKernel(msgspec.Struct, kw_only=True):
    """A fitted scatter kernel."""

    amplitudes: tuple[float, ...]
    widths_mm: tuple[float, ...]
    alpha: float = 1.0
    beta: float = 1.0
    gamma: float = 0.0
    edges: str = "collimated"
    view_factors: StoredViewFactors | None = None
    air_gap_mm: float | None = None
    is_of_one_row: bool = False

    @classmethod
    def of(cls, kernel: ScatterKernel) -> "StoredScatterKernel":
        return cls(
            amplitudes=kernel.amplitudes,
            widths_mm=kernel.widths_mm,
            alpha=kernel.alpha,
            beta=kernel.beta,
            gamma=kernel.gamma,
            edges=kernel.edges,
            view_factors=StoredViewFactors.of(kernel.view_factors) if kernel.view_factors else None,
            air_gap_mm=kernel.air_gap_mm,
            is_of_one_row=kernel.is_of_one_row,
        )

    def restored(self) -> ScatterKernel:
        return ScatterKernel(
            amplitudes=self.amplitudes,
            widths_mm=self.widths_mm,
            alpha=self.alpha,
            beta=self.beta,
            gamma=self.gamma,
            edges=self.edges,
            view_factors=self.view_factors.restored() if self.view_factors else None,
            air_gap_mm=self.air_gap_mm,
            is_of_one_row=self.is_of_one_row,
        )


class StoredGlare(msgspec.Struct, kw_only=True):
    """The panel's glare."""

    shares: tuple[float, ...]
    widths_mm: tuple[float, ...]

    @classmethod
    def of(cls, glare: Glare) -> "StoredGlare":
        return cls(shares=glare.shares, widths_mm=glare.widths_mm)

    def restored(self) -> Glare:
        return Glare(shares=self.shares, widths_mm=self.widths_mm)


class StoredLag(msgspec.Struct, kw_only=True):
    """The panel's lag."""

    shares: tuple[float, ...]
    decays_views: tuple[float, ...]
    starts_empty: bool = True

    @classmethod
    def of(cls, lag: Lag) -> "StoredLag":
        return cls(shares=lag.shares, decays_views=lag.decays_views, starts_empty=lag.starts_empty)

    def restored(self) -> Lag:
        return Lag(shares=self.shares, decays_views=self.decays_views, starts_empty=self.starts_empty)


class StoredCorrections(msgspec.Struct, kw_only=True):
    """All of a calibration but its spectrum."""

    water_curve: StoredWaterCurve | None = None
    bone: StoredBoneTerms | None = None
    alignment: StoredAlignment | None = None
    pixels: StoredPixelMap | None = None
    density_curve: StoredDensityCurve | None = None
    scatter_kernel: StoredScatterKernel | None = None
    glare: StoredGlare | None = None
    lag: StoredLag | None = None
    kvp: float | None = None

    @classmethod
    def of(cls, corrections: Corrections) -> "StoredCorrections":
        return cls(
            water_curve=StoredWaterCurve.of(corrections.water_curve) if corrections.water_curve else None,
            bone=StoredBoneTerms.of(corrections.bone) if corrections.bone else None,
            alignment=StoredAlignment.of(corrections.alignment) if corrections.alignment else None,
            pixels=StoredPixelMap.of(corrections.pixels) if corrections.pixels else None,
            density_curve=StoredDensityCurve.of(corrections.density_curve) if corrections.density_curve else None,
            scatter_kernel=StoredScatterKernel.of(corrections.scatter_kernel) if corrections.scatter_kernel else None,
            glare=StoredGlare.of(corrections.glare) if corrections.glare else None,
            lag=StoredLag.of(corrections.lag) if corrections.lag else None,
            kvp=corrections.kvp,
        )

    def restored(self) -> Corrections:
        return Corrections(
            water_curve=self.water_curve.restored() if self.water_curve else None,
            bone=self.bone.restored() if self.bone else None,
            alignment=self.alignment.restored() if self.alignment else None,
            pixels=self.pixels.restored() if self.pixels else None,
            density_curve=self.density_curve.restored() if self.density_curve else None,
            scatter_kernel=self.scatter_kernel.restored() if self.scatter_kernel else None,
            glare=self.glare.restored() if self.glare else None,
            lag=self.lag.restored() if self.lag else None,
            kvp=self.kvp,
        )
