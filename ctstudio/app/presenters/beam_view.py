"""A beam's curves and figures, for a plot."""

from dataclasses import dataclass, replace

from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.beam import Beam, Layer, PhotonSpectrum, Tube
from ctstudio.physics.spectrum import (
    DetectedSpectrum,
    detected_spectrum,
    half_value_layer_mm,
    source_spectrum,
    transmission,
)


@dataclass(frozen=True, eq=False)
class Ray:
    """The photons that leave the filters along one ray."""

    spectrum: PhotonSpectrum
    half_value_layer_mm: float


@dataclass(frozen=True, eq=False)
class BeamView:
    """The spectra of a beam, at its source and at the detector."""

    source: PhotonSpectrum
    bowtie_mm: Floats | None
    centre: Ray
    edge: Ray | None  # behind the thickest part of a bowtie
    detected: DetectedSpectrum  # of the centre alone
    bin_kev: tuple[float, float] | None
    is_of_photons: bool  # or else the source holds the detector's response, and has no half-value layer
    added_aluminium_mm: float | None = None  # to match a measured half-value layer


def view_beam(beam: Beam) -> BeamView:
    source, detected = source_spectrum(beam), detected_spectrum(beam, with_every_energy=True)
    centre = DetectedSpectrum(detected.energies_kev, detected.typical[None])
    is_of_photons = beam.weighting != "included"
    if not beam.bowtie:
        return BeamView(
            source, None, Ray(source, half_value_layer_mm(source)), None, centre, beam.bin_kev, is_of_photons
        )
    rays = []
    for thickness_mm in (beam.bowtie.thickness_mm.min(), beam.bowtie.thickness_mm.max()):
        layer = Layer(material=beam.bowtie.material, thickness_mm=float(thickness_mm))
        if not (photons := source.photons * transmission(layer, source.energies_kev)).any():
            raise InputError("lets no photon through", field="spectrum.bowtie")
        spectrum = PhotonSpectrum(energies_kev=source.energies_kev, photons=photons)
        rays.append(Ray(spectrum, half_value_layer_mm(spectrum)))
    return BeamView(source, beam.bowtie.thickness_mm, rays[0], rays[1], centre, beam.bin_kev, is_of_photons)


def view_draft(draft: BeamDraft) -> tuple[Beam, BeamView] | None:
    """The typed beam with its view, or None if it is unknown. Raises `InputError` for a bad field."""
    if (beam := draft.beam()) is None:
        return None
    view = view_beam(beam)
    if draft.is_matched and isinstance(beam.source, Tube):
        view = replace(view, added_aluminium_mm=beam.source.filters[-1].thickness_mm)
    return beam, view


def describe_figures(view: BeamView) -> str:
    """The mean energies and the half-value layers, a line for each ray."""

    def words(ray: Ray) -> str:
        layer = f", half-value layer {ray.half_value_layer_mm:.2f} mm Al" if view.is_of_photons else ""
        return f"mean {ray.spectrum.mean_kev:.1f} keV{layer}"

    lines = [f"Detected: mean {view.detected.typical @ view.detected.energies_kev:.1f} keV"]
    if not view.is_of_photons:
        lines += [f"Detected at the edge: {words(view.edge)}"] if view.edge else []
        return "\n".join([*lines, "This spectrum holds the detector's response, so it has no half-value layer."])
    rays = {"Centre": view.centre, "Edge": view.edge} if view.edge else {"Photons": view.centre}
    return "\n".join([*(f"{name}: {words(ray)}" for name, ray in rays.items()), *lines])
