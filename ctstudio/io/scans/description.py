"""What is said of a scan: by its own files, and on top of that by a scan.toml."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ctstudio.common.errors import InputError, error_context
from ctstudio.core.geometry import FIND, MISALIGNMENTS
from ctstudio.core.patient_position import checked_position
from ctstudio.core.projection_matrices import MATRICES_KEY
from ctstudio.io.beam_file import GRID_KEY
from ctstudio.io.common.paths import relative_name
from ctstudio.io.common.text import read_text
from ctstudio.io.common.toml_section import TomlSection, open_toml, write_toml_text
from ctstudio.io.scans.arrays import RAW_SUFFIXES, as_degrees
from ctstudio.io.scans.data_table import DATA_KEYS, ScanData
from ctstudio.io.scans.folders import entries
from ctstudio.io.scans.image_folders import JOINER, named_folders
from ctstudio.io.scans.images import is_one_of_a_series
from ctstudio.io.scans.margins import NO_MARGINS, Margins
from ctstudio.io.scans.orientation import ORIENTATION_TABLE, STATE_IT, UNCONFIRMED, Orientation
from ctstudio.io.scans.readers import EITHER_SUFFIXES, find_reader, read_header
from ctstudio.io.scans.scan_header import ScanHeader, TomlValues

SCAN_FORMAT, USUAL_NAME = 1, "scan.toml"
POSITION_KEY = "patient_position"
TOP_KEYS = ("format", "name", "from", POSITION_KEY, "geometry", "data", "spectrum", "volume", ORIENTATION_TABLE)
GEOMETRY_KEYS = (
    *("beam", "detector", "source_to_isocentre_mm", "source_to_detector_mm", "column_pitch_mm", "row_pitch_mm"),
    *("column_offset_mm", "row_offset_mm", "angles_deg", "feed_mm_per_turn", "start_z_mm"),
)
LAYOUT_KEYS = (*GEOMETRY_KEYS, "reverse_rotation", *MISALIGNMENTS, MATRICES_KEY)
_KEYS = {"geometry": LAYOUT_KEYS, "data": DATA_KEYS}
MISSING = "# These are missing. Take away each #, and put in your own values:\n"
GRID_HINT = f"## If the detector has an anti-scatter grid, add this to [spectrum]: {GRID_KEY} = {{ ratio = 10 }}\n"
_BESIDE_MATRICES = ("beam", "column_pitch_mm", "row_pitch_mm")
_FILE_KEYS = (
    *(("data", key) for key in ("projections", "flat", "dark")),
    *(("geometry", key) for key in ("angles_deg", MATRICES_KEY, *MISALIGNMENTS)),
)
_FOR_FLAT = {"air_region", "kind"}
_EXAMPLES = {
    "beam": '"cone"  # or "fan", or "parallel", which needs no distances',
    "source_to_isocentre_mm": "1000.0",
    "source_to_detector_mm": "1500.0",
    "column_pitch_mm": "0.5  # at the detector",
    "angles_deg": "{ start = 0.0, step = 1.0 }",
    "projections": '"name"',
    "flat": '"air.tif"  # or its level as a number; or else air_region = [first column, last column]',
    "raw_shape": "[360, 512, 512]  # the slowest axis first",
    "raw_type": '"uint16"',
}


@dataclass(frozen=True)
class Description:
    """All that is stated of a scan, before its arrays are read.

    `own` is what the scan.toml at `path` says, or would say: it need not exist yet.
    """

    path: Path
    own: TomlValues
    header: ScanHeader | None = None

    @property
    def name(self) -> str:
        source = self.header.path if self.header else self.path
        is_its_folders = not self.header or source.name.lower() in ("scan.xml", "geometry.xml")
        return source.resolve().parent.name if is_its_folders else source.resolve().stem

    @property
    def own_position(self) -> str:
        return checked_position(TomlSection(self.own, None, []).text(POSITION_KEY, ""))

    @property
    def patient_position(self) -> str:
        """That of the scan.toml, or else that of the files."""
        return self.own_position or (self.header.patient_position if self.header else "")

    @property
    def orientation(self) -> Orientation | None:
        return Orientation.stated_in(TomlSection(self.own, None, []))

    @property
    def is_orientation_open(self) -> bool:
        """Whether neither the format nor the user has said which way round the image is."""
        return bool(self.header and not self.header.is_orientation_settled and ORIENTATION_TABLE not in self.own)

    def orientation_warnings(self) -> list[str]:
        if not self.header or ORIENTATION_TABLE in self.own:
            return []
        own = self.header.orientation_warning
        return [f"{own or UNCONFIRMED} {STATE_IT}"] if self.is_orientation_open else [own] if own else []

    def with_patient(self, position: str, orientation: Orientation | None) -> "Description":
        """Return it with these in place of its own. Empty text and None leave each to the files."""
        stated = {POSITION_KEY: position, ORIENTATION_TABLE: orientation and orientation.table()}
        own = {key: value for key, value in self.own.items() if key not in stated}
        return replace(self, own=own | {key: value for key, value in stated.items() if value})

    def table(self, name: str) -> TomlValues:
        """Merge a table. A flip in `own` also turns the files' offsets, and an air region overrules their air level."""
        with error_context(section=name):
            own = TomlSection(self.own.get(name, {} if self.header else None), _KEYS[name], []).values
        if not self.header:
            return own
        stated = dict(getattr(self.header, name))
        if name == "data":
            if self.is_raw:
                stated["projections"] = relative_name(self.header.path, self.path.parent)
            if "air_region" in own and (own.get("as_stored") or stated.get("flat") not in self.header.stacks):
                stated.pop("flat", None)
            if self.header.is_by_names and str(own.get("kind", "counts")).lower() != "counts":
                stated.pop("dark", None)  # it has been subtracted already
            return {key: value for key, value in (stated | own).items() if value != ""}
        if MATRICES_KEY in own:
            return {key: value for key, value in stated.items() if key in _BESIDE_MATRICES} | own
        for side in ("row", "column"):
            if self._is_flipped(side) and (offsets_mm := stated.get(f"{side}_offset_mm", FIND)) != FIND:
                stated[f"{side}_offset_mm"] = np.negative(offsets_mm).tolist()
        merged = {"column_offset_mm": FIND} | stated | own
        if isinstance(listing := merged.get("angles_deg"), str) and (angles := self.header.stacks.get(listing)):
            merged["angles_deg"] = as_degrees(angles.whole()).tolist()
        return merged

    def top(self) -> TomlSection:
        values = self.own | {name: self.table(name) for name in _KEYS}
        if self.header and MATRICES_KEY not in values["geometry"]:
            # The pixels of other programs' files are square unless they say otherwise.
            values["geometry"].setdefault("row_pitch_mm", values["geometry"].get("column_pitch_mm"))
        # A grid alone adds to the spectrum of another program's files. Any other table replaces that.
        if self.header and self.header.spectrum and ("spectrum" not in values or self._own_spectrum_keys == {GRID_KEY}):
            spectrum = values["spectrum"] = self.header.spectrum | values.get("spectrum", {})
            if "bowtie" in spectrum and self._is_flipped("column"):
                spectrum["bowtie"] = spectrum["bowtie"] | {"thickness_mm": spectrum["bowtie"]["thickness_mm"][::-1]}
        return TomlSection(values, TOP_KEYS, [self.path])

    def data(self, top: TomlSection) -> ScanData:
        section = top.section("data", DATA_KEYS)
        with error_context(section="data"):
            return ScanData(section, self.header.stacks if self.header else {})

    def margins(self) -> Margins:
        """Return the pixels that the files state to be of no use, unless their frames are read in another way."""
        data = self.table("data")
        is_upright = str(data.get("axes", "view row")).replace(",", " ").split()[:2] == ["view", "row"]
        if not self.header or data.get("as_stored") or not is_upright or data["projections"] not in self.header.stacks:
            return NO_MARGINS
        return self.header.margins.flipped(rows=self._is_flipped("row"), columns=self._is_flipped("column"))

    def missing(self) -> list[str]:
        """List the keys that are needed and not stated, as ``table.key``."""
        geometry, data = self.table("geometry"), self.table("data")
        distances = () if str(geometry.get("beam")).lower() == "parallel" else GEOMETRY_KEYS[2:4]
        raw = ("raw_shape", "raw_type") if self.is_raw else ()
        flat = ("flat",) if data.get("kind", "counts") == "counts" and "air_region" not in data else ()
        needed = {
            "geometry": _BESIDE_MATRICES[:2]
            if MATRICES_KEY in geometry
            else ("beam", *distances, "column_pitch_mm", "angles_deg"),
            "data": ("projections", *raw, *flat),
        }
        tables = {"geometry": geometry, "data": data}
        return [f"{name}.{key}" for name, keys in needed.items() for key in keys if key not in tables[name]]

    def moved(self, path: Path) -> "Description":
        """Return the same description, as a file at `path` would say it."""
        assert self.header
        own: TomlValues = self.own | {"from": relative_name(self.header.path, path.parent)}
        for table, key in _FILE_KEYS:
            name = own.get(table, {}).get(key)
            if isinstance(name, str) and name not in self.header.stacks:
                places = named_folders(name, self.path.parent) or [self.path.parent / name]
                own[table] = own[table] | {key: JOINER.join(relative_name(one, path.parent) for one in places)}
        return replace(self, path=path, own=own)

    def save(self, hints: TomlValues | None = None) -> None:
        """Write the scan.toml. What is still missing becomes comments to fill in, and so do `hints` for the data."""
        own, hints = dict(self.own), hints or {}
        if self.header and self.header.is_by_names:  # so that files added later change nothing
            data = self.table("data")
            own["data"] = {key: data[key] for key in self.header.data if key in data} | own.get("data", {})
        text = tomli_w.dumps({key: value for key, value in own.items() if not isinstance(value, dict)})
        missing = [name.split(".") for name in self.missing() if name != "data.flat" or not hints.keys() & _FOR_FLAT]
        for name in ("geometry", "data", "spectrum", "volume", ORIENTATION_TABLE):
            lines = [f"# {key} = {_EXAMPLES[key]}\n" for table, key in missing if table == name]
            lines += [
                f"# {key} = {_inline(value)}  # a guess from the data\n"
                for key, value in hints.items()
                if name == "data"
            ]
            if lines or own.get(name):
                stated = (f"{key} = {_inline(value)}\n" for key, value in own.get(name, {}).items())
                text += "".join([f"\n[{name}]\n", *stated, MISSING if lines else "", *lines])
        if missing and GRID_KEY not in self._own_spectrum_keys:
            text += f"\n{GRID_HINT}"
        write_toml_text(text, self.path)

    @property
    def is_raw(self) -> bool:
        return bool(self.header and self.header.path.is_file() and self.header.path.suffix.lower() in RAW_SUFFIXES)

    @property
    def is_of_bare_arrays(self) -> bool:
        """Whether no format says which of the projections' axes is which."""
        return not self.header or self.header.is_by_names or self.is_raw

    @property
    def _own_spectrum_keys(self) -> set[str]:
        spectrum = self.own.get("spectrum")
        return {key.lower() for key in spectrum} if isinstance(spectrum, dict) else set()

    def _is_flipped(self, side: str) -> bool:
        return self.table("data").get(f"flip_{side}s") is True


class IncompleteScan(InputError):
    """The error for files that are sound, and do not say all that is needed."""

    def __init__(self, description: Description) -> None:
        assert description.header
        file = description.path if description.path.exists() else description.header.path
        super().__init__(f"does not state {', '.join(description.missing())}", file=file)
        self.description = description


def describe_scan(path: Path) -> Description:
    """Describe a scan.toml, or data together with the scan.toml that was written for them earlier."""
    if path.suffix.lower() == ".toml" and not path.is_dir():
        return _read(path)
    if path.is_dir() and (usual := entries(path, USUAL_NAME)):
        return _read(usual[0])
    header = read_header(path)
    folder = header.path if header.path.is_dir() else header.path.parent
    for candidate in entries(folder, f"*{USUAL_NAME}"):
        text = read_text(candidate)
        if "from" in text.lower() or path.name in text:  # else it is of another scan, and its faults do not matter
            top = open_toml(candidate, TOP_KEYS, SCAN_FORMAT)
            if _source(top).resolve() == header.path.resolve():
                if _states_whole_geometry(top):
                    return _read(candidate)
                return Description(candidate, top.values, header if "from" in top else None)
    names = (USUAL_NAME, *(f"{header.path.name}{number or ''}.{USUAL_NAME}" for number in range(1000)))
    free = next(folder / name for name in names if not (folder / name).exists())
    return Description(free, {"format": SCAN_FORMAT}, header).moved(free)


def is_scan_path(path: Path) -> bool:
    """Whether it is known to hold projections. A lone .npy or TIFF may as well be a volume, and is not."""
    try:
        return bool(entries(path, USUAL_NAME) or find_reader(path)) and not may_be_either(path)
    except InputError:
        return True  # opening it will say what is wrong


def may_be_either(path: Path) -> bool:
    try:
        return path.suffix.lower() in EITHER_SUFFIXES and path.is_file() and not is_one_of_a_series(path)
    except InputError:
        return False


def _read(path: Path) -> Description:
    with error_context(file=path):
        top = open_toml(path, TOP_KEYS, SCAN_FORMAT)
        return Description(path, top.values, _source_header(top) if "from" in top else None)


def _source_header(top: TomlSection) -> ScanHeader:
    return read_header(_source(top), is_described=_states_whole_geometry(top))


def _states_whole_geometry(top: TomlSection) -> bool:
    stated = top.values.get("geometry")
    return isinstance(stated, dict) and {"beam", "column_pitch_mm", "angles_deg"} <= {key.lower() for key in stated}


def _source(top: TomlSection) -> Path:
    """Return the path that a scan.toml adds to or, with no `from`, that of its projections."""
    with error_context(file=top.files[0]):
        name = top.text("from") if "from" in top else top.section("data", DATA_KEYS).text("projections")
    return top.files[0].parent / name.replace("\\", "/")


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (
            f"{key if key.isidentifier() and key.isascii() else _inline(key)} = {_inline(one)}"
            for key, one in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"_": value}).removeprefix("_ = ").strip()
