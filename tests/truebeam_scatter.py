"""A TrueBeam's scatter calibration: its file, and its formula summed pixel by pixel. Both are in Varian's own units.

No real file is at hand. The detector's fit is a published example, and the other values are made up.
"""

import numpy as np

from tests.vendor_files import tags, written

GLOBALS = {"muH2O": 0.02, "AsymPertSigmaMMu": 18.0, "AsymPertSigmaMMv": 9.0}
DETECTOR = {
    "PScFit0": 3.097e-4,
    "PScFit1": 0.5466,
    "PScFit2": 0.3113,
    "PScFit3": 2.472e-3,
    "PScFit4": -12.66,
    "CoverSPR": 0.04,
}
FIT_NAMES = ("A", "alpha", "beta", "sigma1", "sigma2", "B", "gamma")
# Thickness in mm, the fit in cm, and LamellaTransmission.
MODELS = (
    (0, (1.1e-3, -0.10, 1.00, 15.0, 3.0, 1.2, 0.030), 0.25),
    (60, (1.4e-3, -0.15, 1.10, 18.0, -2.5, 0.9, 0.040), 0.30),
    (140, (1.8e-3, -0.20, 1.25, 21.0, 2.0, 0.6, 0.050), 0.35),
)


def calibration_xml(models=MODELS, detector=DETECTOR):
    groups = "".join(
        tags(
            ObjectScatterModel=tags(
                Thickness=thickness_mm,
                ObjectScatterFit=tags(**dict(zip(FIT_NAMES, fit, strict=True)), MagFactor=1.5),
                GridEfficiency=tags(LamellaTransmission=lamella),
            )
        )
        for thickness_mm, fit, lamella in models
    )
    results = tags(Globals=tags(**GLOBALS, DetectorScatterModel=tags(**detector)), ObjectScatterModels=groups)
    body = f'<Calibration xmlns="http://baden.varian.com/cr.xsd">{tags(CalibrationResults=results)}</Calibration>'
    return '<?xml version="1.0" encoding="utf-8"?>\n' + body.replace("><", ">\n<")


def write_calibration(export, text=None, folder="SC-100kV"):
    path = export / "Calibrations" / folder / "Factory" / "Calibration.xml"
    return written(path, calibration_xml() if text is None else text)


def object_scatter(primary, air, pixel_cm, models=MODELS):
    """Sum what each pixel's ray sends to every pixel."""
    v_cm, u_cm = np.indices(primary.shape) * np.reshape(pixel_cm, (2, 1, 1))
    transmission = primary / air
    raw_mm = -np.log(transmission) / GLOBALS["muH2O"]
    thickness_mm = _smoothing(len(raw_mm), GLOBALS["AsymPertSigmaMMv"] / 10 / pixel_cm[0]) @ raw_mm
    thickness_mm = thickness_mm @ _smoothing(len(raw_mm.T), GLOBALS["AsymPertSigmaMMu"] / 10 / pixel_cm[1]).T
    scatter = np.zeros(primary.shape)
    for ray in zip(*np.nonzero(transmission < 1), strict=True):
        _, fit, lamella = [model for model in models if model[0] <= thickness_mm[ray]][-1]
        a, alpha, beta, sigma1, sigma2, b, gamma = fit
        sent = primary[ray] * a * transmission[ray] ** alpha * (-np.log(transmission[ray])) ** beta
        r2 = (u_cm - u_cm[ray]) ** 2 + (v_cm - v_cm[ray]) ** 2
        form = np.exp(-r2 / (2 * sigma1**2)) + b * np.exp(-r2 / (2 * sigma2**2))
        grid = np.maximum(1 - 0.15 * abs(v_cm - v_cm[ray]), lamella)
        scatter += sent * np.prod(pixel_cm) * form * grid * (1 + gamma * (thickness_mm[ray] - thickness_mm) / 10)
    return scatter


def detector_scatter(frame, pixel_cm):
    """Sum what each pixel's reading spreads over every pixel."""
    p0, p1, p2, p3, p4, cover = DETECTOR.values()
    rows, columns = frame.shape
    r = np.hypot(pixel_cm[0] * np.arange(1 - rows, rows)[:, None], pixel_cm[1] * np.arange(1 - columns, columns))
    h = p0 * np.exp(-p1 * r) + p2 * np.exp(-p3 * (r - p4) ** 3)
    shifted = (
        reading * h[rows - 1 - row :, columns - 1 - column :][:rows, :columns]
        for (row, column), reading in np.ndenumerate(frame)
    )
    return cover / h.sum() * sum(shifted)


def _smoothing(count, sigma_pixels):
    """The matrix of a Gaussian mean, in which the outermost pixels stand for all beyond them."""
    steps = np.arange(-count, count + 1)
    weights = np.exp(-0.5 * (steps / sigma_pixels) ** 2)
    return np.array([np.bincount(np.clip(at + steps, 0, count - 1), weights) for at in range(count)]) / weights.sum()
