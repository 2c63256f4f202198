"""Finding every series and volume file under some folders, so that one that is damaged hides no other."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePath

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.limits import MOST_DICOM_FILES
from ctstudio.io.common.dicom_file import without_remarks
from ctstudio.io.common.members import Member, file_member, members_of
from ctstudio.io.refusals import decoding
from ctstudio.io.volumes.dicom_index import NOT_DICOM, find_series, sorted_header
from ctstudio.io.volumes.dicom_reader import read_series
from ctstudio.io.volumes.lost_slices import name_form, unfinished_cause
from ctstudio.io.volumes.sidecar import sidecar_of
from ctstudio.io.volumes.stored import Stored

VOLUME_FILES = (".nii", ".nii.gz", ".nrrd", ".nhdr", ".mha", ".mhd")  # a TIFF may be any picture
_PACKED = (".zip", *VOLUME_FILES)


@dataclass(frozen=True, kw_only=True)
class Found:
    """One series, one file of a volume, or some files that are neither."""

    name: str  # from the folder that was searched
    path: Path  # the folder, the zip or the file
    title: str = ""  # of a series
    members: tuple[str, ...] = ()  # likewise, its files
    problem: str = ""  # why it cannot be read
    skipped: str = ""  # or what it is, if that is no volume


@dataclass
class _Series:
    """The slices of one series that lie in one folder."""

    found: Found
    files: list[str] = field(default_factory=list)
    places: set[str] = field(default_factory=set)


def search(roots: Sequence[Path], pause: Callable[[], None]) -> list[Found]:
    """Return what the folders, zips and files hold, by name. `pause` is called for each file, and may raise."""
    found: list[Found] = []
    for root in dict.fromkeys(roots):
        start = PurePath(root.resolve().name if len(roots) > 1 or not root.is_dir() else "")
        found += _in_folder(root, start, pause) if root.is_dir() else _in_file(root, start, pause)
    return sorted(found, key=lambda one: one.name.casefold())


@contextmanager
def opened_series(found: Found) -> Iterator[list[tuple[str, Callable[[], Stored]]]]:
    """Yield a reader for each volume of a series, after the words that tell it from the series' other phases."""
    with error_context(file=found.path), decoding("DICOM"), _members(found) as members:
        phases, others = find_series(members)
        yield [(one.phase, partial(read_series, one, others)) for one in phases]


@contextmanager
def _members(found: Found) -> Iterator[list[Member]]:
    if found.path.is_dir():
        with without_remarks():
            yield [file_member(Path(name)) for name in found.members]
    else:
        with members_of(found.path) as members:
            wanted = set(found.members)
            yield [one for one in members if one.name in wanted]


def _in_folder(root: Path, start: PurePath, pause: Callable[[], None]) -> Iterator[Found]:
    loose, walked, errors = list[Member](), set[Path](), list[OSError]()
    for folder, subfolders, names in os.walk(root, onerror=errors.append, followlinks=True):
        if (real := Path(folder).resolve()) in walked:
            subfolders.clear()
            continue
        walked.add(real)
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        for file in (Path(folder, name) for name in sorted(names) if not name.startswith("._")):
            if file.name.lower().endswith(_PACKED) or (file.suffix == ".npy" and sidecar_of(file).exists()):
                yield from _in_file(file, start / file.relative_to(root), pause)
            elif file.is_file():
                loose.append(file_member(file))
        if len(loose) > MOST_DICOM_FILES:
            raise InputError(f"holds over {MOST_DICOM_FILES:,} files; name a smaller folder", file=root)
    for error in errors:
        path = Path(error.filename)
        yield Found(
            name=_name(start / path.relative_to(root), root), path=path, problem=f"cannot be read: {error.strerror}"
        )
    with without_remarks():
        found = _among(loose, root, start, pause)
    yield from found


def _in_file(file: Path, name: PurePath, pause: Callable[[], None]) -> list[Found]:
    whole = Found(name=name.as_posix(), path=file)
    if file.suffix.lower() != ".zip":
        return [whole]
    try:
        with ExitStack() as stack:
            with decoding("a zip"):
                members = stack.enter_context(members_of(file))
            found = _among(members, file, name, pause)
    except InputError as error:
        return [replace(whole, problem=error.cause)]
    if sum(bool(one.members) for one in found) == 1:  # the folders inside then tell nothing
        found = [replace(one, name=whole.name) if one.members else one for one in found]
    return found or [replace(whole, skipped="holds no DICOM")]


def _among(members: list[Member], holder: Path, start: PurePath, pause: Callable[[], None]) -> list[Found]:
    """Sort the files of one folder's tree, or of one zip."""
    problems, others = list[Found](), dict[str, Counter[str]]()
    parts: dict[tuple[str, PurePath], _Series] = {}
    suspects: dict[str, Found] = {}  # by the member's name
    for member in members:
        pause()
        file = start / PurePath(member.name).relative_to(holder)
        try:
            if file.name.lower().endswith(_PACKED) and not file.name.startswith("._"):
                raise InputError("lies inside a zip, where only DICOM is read; unpack it")
            with decoding("DICOM"):
                header, kind = sorted_header(member)
                if kind == NOT_DICOM:
                    if cause := unfinished_cause(member):
                        suspects[member.name] = Found(name=file.as_posix(), path=holder, problem=cause)
                    continue
                folder = _name(file.parent, holder)
                if header is None or kind:
                    others.setdefault(folder, Counter())[kind] += 1
                    continue
                words = ("series", header.get("SeriesNumber"), header.get("SeriesDescription"))
                found = Found(name=folder, path=holder, title=" ".join(str(one) for one in words if one))
                part = parts.setdefault((str(header.get("SeriesInstanceUID")), file.parent), _Series(found))
                part.files.append(member.name)
                part.places.add(str(header.get("ImagePositionPatient")))
        except InputError as error:
            problems.append(Found(name=file.as_posix(), path=holder, problem=error.cause))
            suspects[member.name] = problems[-1]
    _charge_to_series(suspects, list(parts.values()), problems)
    skipped = [
        Found(
            name=f"{name}, other files",
            path=holder,
            skipped=", ".join(f"{count} × {kind}" for kind, count in kinds.items()),
        )
        for name, kinds in others.items()
    ]
    return [*_named(_joined(parts)), *problems, *skipped]


def _charge_to_series(suspects: dict[str, Found], parts: list[_Series], problems: list[Found]) -> None:
    """A damaged file that is named like the slices of just one series joins it, so that the rest is not measured."""
    owners: dict[tuple[PurePath, str], list[_Series]] = {}
    for part in parts if suspects else ():
        for form in set(map(name_form, part.files)):
            owners.setdefault(form, []).append(part)
    for name, problem in suspects.items():
        if len(own := owners.get(name_form(name), [])) == 1:
            own[0].files.append(name)
        elif own and problem not in problems:
            problems.append(problem)


def _joined(parts: dict[tuple[str, PurePath], _Series]) -> list[Found]:
    """Join a series that is spread over folders. Two folders with the same places hold two scans, whatever the UID."""
    by_uid: dict[str, list[_Series]] = {}
    for (uid, _), part in parts.items():
        earlier = by_uid.setdefault(uid, [])
        if start := next((one for one in earlier if one.places.isdisjoint(part.places)), None):
            start.files += part.files
            start.places |= part.places
        else:
            earlier.append(part)
    return [replace(one.found, members=tuple(one.files)) for series in by_uid.values() for one in series]


def _named(series: list[Found]) -> list[Found]:
    counts = Counter(one.name for one in series)
    return [replace(one, name=f"{one.name}, {one.title}") if counts[one.name] > 1 else one for one in series]


def _name(place: PurePath, root: Path) -> str:
    return place.as_posix() if place.parts else root.resolve().name
