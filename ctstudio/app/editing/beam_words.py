"""A beam in a few words."""

from ctstudio.core.beam import ANODES, USUAL_ANODE, Beam, Tube


def describe_beam(beam: Beam | None) -> str:
    if beam is None:
        return "unknown"
    source, extras = beam.source, ", bowtie" if beam.bowtie else ""
    if beam.anti_scatter_grid:
        extras += f", {beam.anti_scatter_grid}"
    if beam.bin_kev:
        extras += f", bin {beam.bin_kev[0]:g} to {beam.bin_kev[1]:g} keV"
    if isinstance(source, Tube):
        filters = "".join(f", {layer.thickness_mm:g} mm {layer.material}" for layer in source.filters)
        anode = "" if source.anode == USUAL_ANODE else f", {ANODES[source.anode]} anode"
        return f"{source.kvp:g} kVp{anode}{filters if source.is_filtration_known else ', filtration unknown'}{extras}"
    if record := beam.calibration:
        return (
            f"Calibrated on {record.longest_path_mm:.0f} mm of {record.material}: "
            f"mean {source.mean_kev:.1f} keV, scatter {beam.scatter_fraction:.1%}{extras}"
        )
    return f"Spectrum up to {beam.highest_kev:.0f} keV, mean {source.mean_kev:.1f} keV{extras}"
