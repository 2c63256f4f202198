"""Scans and beams in a few words, for the window and the command line."""

from ctstudio.data.beam import Beam, Tube
from ctstudio.data.scan import Scan
from ctstudio.reconstruction.coverage import Coverage


def describe_scan(scan: Scan) -> list[str]:
    geometry = scan.geometry
    return [
        f"{geometry.beam.capitalize()} beam, {Coverage(geometry)}",
        f"{geometry.views} views of {geometry.columns} × {geometry.rows} pixels",
        str(scan.grid),
    ]


def describe_beam(beam: Beam | None) -> str:
    if beam is None:
        return "Beam unknown: calibrate to get densities"
    source, bowtie = beam.source, ", bowtie" if beam.bowtie else ""
    if isinstance(source, Tube):
        filters = "".join(f", {layer.thickness_mm:g} mm {layer.material}" for layer in source.filters)
        return f"{source.kvp:g} kVp{filters}{bowtie}"
    if record := beam.calibration:
        return (
            f"Calibrated on {record.longest_path_mm:.0f} mm of {record.material}: "
            f"mean {source.mean_kev:.1f} keV, scatter {beam.scatter_fraction:.1%}{bowtie}"
        )
    return f"Spectrum up to {beam.highest_kev:.0f} keV, mean {source.mean_kev:.1f} keV{bowtie}"
