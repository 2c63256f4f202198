"""Telling apart the phases of a DICOM series: the passes that cover the same places at other times or energies."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from pydicom import Dataset
from pydicom.multival import MultiValue

# Each keyword comes with the words for its value in a title. These name a phase outright.
_PHASE_KEYWORDS = {
    "TemporalPositionIndex": "phase {}",
    "TemporalPositionIdentifier": "phase {}",
    "NominalPercentageOfRespiratoryPhase": "respiratory phase {} %",
    "NominalPercentageOfCardiacPhase": "cardiac phase {} %",
    "MonoenergeticEnergyEquivalent": "{} keV",
}
# These may also change within one volume, so they count only where places are repeated.
_OTHER_KEYWORDS = {
    "NominalRespiratoryTriggerDelayTime": "respiratory delay {} ms",
    "NominalCardiacTriggerDelayTime": "cardiac delay {} ms",
    "TemporalPositionTimeOffset": "at {} s",
    "TriggerTime": "trigger time {} ms",
    "AcquisitionNumber": "acquisition {}",
    "FrameAcquisitionNumber": "acquisition {}",
    "StackID": "stack {}",
    "ContrastBolusAgentPhase": "contrast phase {}",
    "KVP": "{} kV",
    "ConvolutionKernel": "kernel {}",
    "SliceThickness": "{} mm thick",
    "FrameType": "type {}",
    "ImageType": "type {}",
    "SeriesDescription": "'{}'",
}
_TIME_KEYWORDS = (("FrameAcquisitionDateTime",), ("AcquisitionDateTime",), ("AcquisitionDate", "AcquisitionTime"))
_SAME_PLACE_DIGITS = 2  # of a millimetre
Phase = tuple[tuple[str, ...], list[int]]  # the words for its title, and the indices of its slices


@dataclass(frozen=True, eq=False)
class SliceHeader:
    """What a file says of one of its slices, which lies at `depth_mm` along the slices' normal."""

    header: Dataset
    index: int
    depth_mm: float

    @property
    def place(self) -> float:
        return round(self.depth_mm, _SAME_PLACE_DIGITS)

    def value(self, keyword: str) -> Any:
        """Find an attribute in whichever functional group holds it, or else in the header itself."""
        for name, at in (("PerFrameFunctionalGroupsSequence", self.index), ("SharedFunctionalGroupsSequence", 0)):
            for group in groups[at] if (groups := self.header.get(name)) else ():
                if group.VR == "SQ" and group.value and keyword in group.value[0]:
                    return group.value[0].get(keyword)
        return self.header.get(keyword)


def split_phases(slices: Sequence[SliceHeader]) -> list[Phase]:
    """Split a series into its phases, in their order. A series with one phase has no words."""
    is_repeated = len({one.place for one in slices}) < len(slices)
    for form, values, names_a_phase in _distinctions(slices, is_repeated):
        groups: dict[float | str, list[int]] = defaultdict(list)
        for at, value in enumerate(values):
            groups[_comparable(value)].append(at)
        places = [{slices[at].place for at in own} for own in groups.values()]
        if len(groups) > 1 and (_share_their_places(places) or (names_a_phase and _overlap(places))):
            return [
                ((form.format(f"{key:g}" if isinstance(key, float) else key), *words), [own[at] for at in inner])
                for key, own in sorted(groups.items(), key=lambda group: (isinstance(group[0], str), group[0]))
                for words, inner in split_phases([slices[at] for at in own])
            ]
    return [((), list(range(len(slices))))]


def _distinctions(slices: Sequence[SliceHeader], is_repeated: bool) -> Iterator[tuple[str, list[Any], bool]]:
    """Yield each way to tell slices apart, the best first: its words, its values, and whether it names a phase."""
    for keyword, form in _PHASE_KEYWORDS.items():
        yield form, [one.value(keyword) for one in slices], True
    if not is_repeated:
        return
    for keyword, form in _OTHER_KEYWORDS.items():
        yield form, [one.value(keyword) for one in slices], False
    indices = [_as_list(one.value("DimensionIndexValues")) for one in slices]
    for dimension in range(min(map(len, indices))):
        yield "index {}", [own[dimension] for own in indices], False
    yield "pass {}", _passes_in_time(slices), False
    files = list(dict.fromkeys(id(one.header) for one in slices))
    if len(files) < len(slices):
        yield "file {}", [files.index(id(one.header)) + 1 for one in slices], False


def _share_their_places(places: list[set[float]]) -> bool:
    """Whether each group lies mostly where others do, and there are no more groups than slices at one place."""
    counts = Counter(place for own in places for place in own)
    is_shared = all(2 * sum(counts[place] > 1 for place in own) > len(own) for own in places)
    return is_shared and len(places) <= max(counts.values())


def _overlap(places: list[set[float]]) -> bool:
    """Whether each group spans most of the series, unlike the blocks of a scan that moves on between them."""
    length_mm = max(map(max, places)) - min(map(min, places))
    return all(2 * (max(own) - min(own)) > length_mm for own in places)


def _passes_in_time(slices: Sequence[SliceHeader]) -> list[int]:
    """Number the visits to each place, if each pass has ended before the next begins. Otherwise all are the first."""
    stated = ([" ".join(str(one.value(word) or "") for word in words) for one in slices] for words in _TIME_KEYWORDS)
    times = next((own for own in stated if len(set(own)) > 1), [""] * len(slices))
    order = sorted(range(len(slices)), key=times.__getitem__)
    visits, passes = Counter[float](), [1] * len(slices)
    for at in order:
        visits[slices[at].place] += 1
        passes[at] = visits[slices[at].place]
    steps = [(passes[later] - passes[earlier], times[later] > times[earlier]) for earlier, later in pairwise(order)]
    return passes if all(step == 0 or (step == 1 and is_later) for step, is_later in steps) else [1] * len(slices)


def _as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | MultiValue) else [value]


def _comparable(value: Any) -> float | str:
    text = "/".join(map(str, _as_list(value))) or "unstated"
    try:
        return float(text)
    except ValueError:
        return text
