"""The DICOM images that a volume was read from, to which a structure set must refer."""

from dataclasses import dataclass

from ctstudio.core.small_turn import Triple


@dataclass(frozen=True, kw_only=True)
class SourceImage:
    """One slice of a series."""

    class_uid: str
    instance_uid: str
    first_pixel_mm: Triple
    frame_number: int = 0  # from 1, in a file of several frames


@dataclass(frozen=True, kw_only=True)
class SourceSeries:
    """The slices of a series in order of position, and the lattice of their pixels. All triples are z, y, x."""

    series_uid: str
    frame_of_reference_uid: str
    images: tuple[SourceImage, ...]
    shape: tuple[int, int]  # rows and columns
    steps_mm: tuple[Triple, Triple, Triple]  # to the next slice, row and column
