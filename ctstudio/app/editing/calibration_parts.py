"""The parts that a calibration can have."""

BEAM = ""  # the part that is no field of `Corrections`
# Titles by field of `Corrections`, in the order in which each part builds on those before it.
PART_TITLES = {
    "pixels": "Dead pixels and rings",
    "alignment": "Centre of rotation",
    "glare": "Glare",
    "lag": "Lag",
    "scatter_kernel": "Scatter",
    BEAM: "Spectrum",
    "water_curve": "Water curve",
    "bone": "Beam hardening in bone",
    "density_curve": "CT number to density",
}
