"""Where in the window each warning is remedied."""

import re
from dataclasses import dataclass

from ctstudio.app.editing.reading_edits import READING_OPTIONS
from ctstudio.app.editing.recipe import ORDINALS, Recipe
from ctstudio.app.editing.scan_edits import GEOMETRY_OPTIONS, GRID_OPTIONS, REDUCTION_OPTIONS
from ctstudio.app.editing.source import LoadedScan
from ctstudio.app.presenters.window_words import window_words

MOST_REMEDIES = 2
IMPORT_FORM = "import"  # in place of a field of the Scan step, for what only the import form can change


@dataclass(frozen=True)
class Remedy:
    """A button beside a warning. It goes to a step, and there to a field or a part of the calibration.

    One with a `text` also types that into the field, which is then a setting.
    """

    label: str
    step: str
    field: str = ""
    text: str | None = None

    @property
    def tooltip(self) -> str:
        if self.field == IMPORT_FORM:
            return "Show the import form for this scan. Results and settings are kept"
        return f"Go to the {self.step} step" if self.text is None else "Change that setting for the next run"

    def applies_to(self, loaded: LoadedScan) -> bool:
        if self == KIND:
            return loaded.scan.stored_readings.may_be_another_kind
        return loaded.is_imported or self.field != IMPORT_FORM

    def applied(self, recipe: Recipe) -> Recipe:
        return recipe if self.text is None else recipe.with_texts("settings", **{self.field: self.text})


@dataclass(frozen=True)
class Advice:
    """A warning or an error as the window shows it. `scan` is the place of the scan that it names, among several."""

    text: str
    remedies: tuple[Remedy, ...] = ()
    scan: int | None = None


AIR_REGION = Remedy("Air region", "Scan", "air_region")
KIND = Remedy("Values", "Scan", "kind")
PHOTONS = Remedy("Photons per count", "Scan", "photons_per_count")
POSITION = Remedy("Position", "Scan", "patient_position")
COLUMN_OFFSET = Remedy("Column offset", "Scan", "column_offset_mm")
ROTATION = Remedy("Rotation", "Scan", "angle_step_deg")
GEOMETRY = Remedy("Geometry", "Scan", "source_to_isocentre_mm")
ROLL = Remedy("Detector roll", "Scan", "detector_roll_deg")
ORIENTATION = Remedy("Mirror or turn…", "Scan", IMPORT_FORM)
IMPORT_AGAIN = Remedy("Import again…", "Scan", IMPORT_FORM)
TUBE = Remedy("Describe the tube", "Spectrum", "kvp")
SPECTRUM = Remedy("Spectrum", "Spectrum")
BOWTIE = Remedy("Bowtie", "Spectrum", "bowtie")
MATERIALS = Remedy("Choose materials", "Materials")
METAL = Remedy("Name the metal", "Model fit", "metal")
KNEES = Remedy("Model fit", "Model fit", "knees")
SCATTER = Remedy("Scatter", "Reconstruct", "scatter")
METHOD = Remedy("Method", "Reconstruct", "method")
GRID = Remedy("Grid", "Reconstruct", "shape")
CALIBRATE = Remedy("Calibrate", "Calibrate", "spectrum")
MEASURE_AXIS = Remedy("Measure the axis", "Calibrate", "axis")
MEASURE_PIXELS = Remedy("Measure the pixels", "Calibrate", "pixels")
MEASURE_SCATTER = Remedy("Measure the scatter", "Calibrate", "scatter")
MEASURE_BONE = Remedy("Measure bone", "Calibrate", "bone")


def _setting(label: str, name: str) -> tuple[Remedy]:
    return (Remedy(label, "Reconstruct", name),)


# What a warning says, in the window's words, and its remedies. The likelier remedy comes first.
_REMEDIES: dict[str, tuple[Remedy, ...]] = {
    r"what the values are": (AIR_REGION, KIND),
    r"air region|differ from the air scan|rays in air read|air scan may be|gives no air level": (AIR_REGION,),
    r"tube's output (seems to change|changed during)": (AIR_REGION,),
    r"Give the air scan|frames are averaged for all|array's axes|projections are read as": (IMPORT_AGAIN,),
    r"import it again|check the dark field": (IMPORT_AGAIN,),
    r"mirror or turn|which way round|head and foot must be swapped|asymmetric phantom": (ORIENTATION,),
    r"patient's position|how the patient lay": (POSITION,),
    r"seems tilted|states? a tilt": (Remedy("Measure the tilt", "Calibrate", "axis"),),
    r"states? a tilt": (ROLL,),
    r"(?<!their )column offset(?! that)|axis was not found": (COLUMN_OFFSET, MEASURE_AXIS),
    r"row offset": (Remedy("Row offset", "Scan", "row_offset_mm"),),
    r"rotation reversed|Rotation was changed|rotation does not fit|check the direction of rotation": (ROTATION,),
    r"angles cover|angles must be those|wrong angles|check the angle step": (
        Remedy("Angle step", "Scan", "angle_step_deg"),
    ),
    r"Check the geometry": (GEOMETRY, SPECTRUM),
    r"the distance from source to detector": (Remedy("Source to detector", "Scan", "source_to_detector_mm"),),
    r"the row pitch": (Remedy("Row pitch", "Scan", "row_pitch_mm"),),
    r"the column pitch": (Remedy("Column pitch", "Scan", "column_pitch_mm"),),
    r"check the kind of beam": (Remedy("Beam", "Scan", "beam"),),
    r"[Bb]ad views|Some views are unlike": (Remedy("Drop views", "Scan", "dropped_views"),),
    r"(elements of|Check that) the filters|State the filters, or let|the spectrum's (columns|energies)": (SPECTRUM,),
    r"scintillator's thickness": (Remedy("Scintillator", "Spectrum", "scintillator_mm"),),
    r"[Cc]heck the (formula|composition)|density is in g/cm³|density's unit|doubtful formula": (MATERIALS,),
    r"photons per count": (PHOTONS,),
    r"Rows at an end of the detector": (Remedy("Crop the rows", "Scan", "rows"),),
    r"so expect rings|stay with some pixels|pixel\(s\) look off": (MEASURE_PIXELS,),
    r"detector lags": (Remedy("Measure the lag", "Calibrate", "lag"),),
    r"the metal of the model fit|no metal is set": (METAL,),
    r"fitted curve|off the curve|off this curve": (KNEES, MATERIALS),
    r"Choose the materials|Materials step must|check the materials|tissues are assumed": (MATERIALS,),
    r"of one named material|knows only soft tissue": (MATERIALS,),
    r"choose Monte Carlo": (Remedy("Use Monte Carlo", "Reconstruct", "scatter", "monte-carlo"),),
    r"kernel that is not in use": (Remedy("Use the kernel", "Reconstruct", "scatter", "kernel"),),
    r"scatter kernel was fitted": (MEASURE_SCATTER,),
    r"scatter exceeds|corrected twice|scatter or glare|scatter and the image|own scatter kernels": (SCATTER,),
    r"source of scatter|Scatter is not computed|scatter calibration cannot": (SCATTER,),
    r"[Uu]ntick 'As stated'|with As stated ticked": (Remedy("Untick As stated", "Reconstruct", "as_stated", ""),),
    r"tick As stated": _setting("As stated", "as_stated"),
    r"Describe the bowtie|beam has a bowtie|as behind a bowtie|bowtie's (profile is unlike|thickness)": (BOWTIE,),
    r"its grid ratio": (Remedy("Grid ratio", "Spectrum", "grid_ratio"),),
    r"energy bin of": (Remedy("Energy bin", "Spectrum", "bin_kev"),),
    r"[Dd]escribe the tube|beam is left unknown|so no spectrum|spectrum is not used|No spectrum or": (TUBE, CALIBRATE),
    r"filtration is (not stated|unknown)|filtration of .* is unusual|If it is truly even": (SPECTRUM, CALIBRATE),
    r"The spectrum reaches|corrected for beam hardening|harder or softer than stated": (SPECTRUM,),
    r"Calibrate before|, or calibrate\.|calibrate on a thicker|calibration's tube voltage": (CALIBRATE,),
    r"measure the older again": (Remedy("Measure the curve", "Calibrate", "water-curve"), CALIBRATE),
    r"inferred from the water curve|so bone may read wrongly": (MEASURE_BONE,),
    r"density curve was measured": (Remedy("Density curve", "Calibrate", "density"),),
    r"lie outside the beam|lack rays from some|memory ran out": (GRID,),
    r"had not settled": _setting("Epochs", "epochs"),
    r"held at the upper bound": _setting("Upper bound", "upper_bound"),
    r"set Helix to": _setting("Helix", "helix_rows"),
    r"The quartic misreads|range of the polynomials|polynomials from a phantom": _setting("Polynomials", "polynomials"),
    r"ignores beam hardening|FBP's values near|one-step copes|FBP sets all": (METHOD,),
    r"Check the thresholds|barely tell": (Remedy("Dual energy", "Dual energy"),),
}
_OPTIONS_BY_STEP = {"Scan": READING_OPTIONS | GEOMETRY_OPTIONS | REDUCTION_OPTIONS, "Reconstruct": GRID_OPTIONS}
_REMEDIES |= {  # errors that name a field, where another step shows them
    rf"(^|[.:] ){re.escape(option.label)}: ": (Remedy(option.label, step, name),)
    for step, options in _OPTIONS_BY_STEP.items()
    for name, option in options.items()
}
ALL_REMEDIES = tuple(dict.fromkeys(remedy for remedies in _REMEDIES.values() for remedy in remedies))
_WHICH_SCAN = re.compile(rf"The ({'|'.join(ORDINALS)}) scan: ")


def advise(text: str) -> Advice:
    """How the window shows a warning or an error. One that nothing in the window can mend has no remedy."""
    words = window_words(text)
    found = (remedy for pattern, remedies in _REMEDIES.items() if re.search(pattern, words) for remedy in remedies)
    which = _WHICH_SCAN.match(words)
    return Advice(words, tuple(dict.fromkeys(found))[:MOST_REMEDIES], ORDINALS.index(which[1]) if which else None)
