"""The INI files in the Reconstruction folder of an XVI scan. The air level is worked out as COBRA does it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ctstudio.common.errors import InputError
from ctstudio.io.scans.folders import entries
from ctstudio.io.scans.header_fields import Fields
from ctstudio.io.scans.his_frames import WHITE
from ctstudio.io.scans.ini_header import IniHeader
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.usable_frames import readable

BORDER_PIXELS = 4  # at each side, as RTK crops it
_FLOODS = {"F0": "FloodImageOpen", "F1": "FloodImageFilter"}
_SKIPPED = (("SkipRowsTop", "SkipRowsBottom"), ("SkipColumnsLeft", "SkipColumnsRight"))


class XviSettings:
    """The fields of all the INI files of one scan. Those of a reconstruction, whose names are longer, count first."""

    def __init__(self, folder: Path, header: ScanHeader) -> None:
        paths = [path for inner in entries(folder, "Reconstruction") for path in entries(inner, "*.ini*")]
        paths.sort(key=lambda one: (len(one.name.lower().partition(".ini")[0]), one.name), reverse=True)
        files, faults = readable(paths, IniHeader)
        header.notes += [f"Reconstruction/{path.name} is not used: it {fault}." for path, fault in faults.items()]
        self._header, self._files = header, list(files.values())
        self.fields = Fields(((name, text) for own in self._files for name, text in own.pairs if text.strip()), folder)

    def doubts(self) -> Iterator[str]:
        """Warn of each file that may be cut short within a value that was used."""
        for file in self._files:
            yield from file.doubts("", self.fields)

    def number(self, name: str) -> float:
        """Return a field's number, or zero if no file states one. Files that disagree get a warning."""
        numbers = []
        for file in self._files:
            with suppress(InputError):
                numbers.append(file.fields.number(name))
        if len(stated := list(dict.fromkeys(filter(None, numbers)))) > 1:
            both = f"{stated[0]:g}, which is used, and {stated[1]:g}"
            self._header.warnings.append(f"The INI files disagree on {name}: they state {both}.")
        return stated[0] if stated else 0.0

    def air_level(self, image: Fields) -> float:
        """Return the flood image's level at the scan's exposure. `image` is what _Frames.xml states of that."""
        if not (flood := _FLOODS.get(self.fields.text("KVFilter").upper())):
            return self._full_scale("a KVFilter of F0 or F1")
        numbers = {name: self.number(name) for name in (f"{flood}Norm", f"{flood}MA", f"{flood}MS")}
        for name, listed_name in (("TubeMA", "mA"), ("TubeKVLength", "ms")):
            numbers[name] = self.number(name) or image.number(listed_name, default=0.0)
        if lacking := [name for name, value in numbers.items() if value <= 0]:
            return self._full_scale(lacking[0])
        norm, flood_ma, flood_ms, scan_ma, scan_ms = numbers.values()
        level = norm * (scan_ma * scan_ms) / (flood_ma * flood_ms)
        self._header.notes.append(f"The export's air level is {level:.6g}: its {flood}Norm at the scan's mA and ms.")
        return level

    def border_pixels(self, axis: int) -> list[int]:
        """Return how many rows (0) or columns (1) hold no readings, at the first and the last side."""
        return [max(int(self.number(name)), BORDER_PIXELS) for name in _SKIPPED[axis]]

    def _full_scale(self, lacking: str) -> float:
        self._header.warnings.append(
            f"The export gives no air level, because no Reconstruction/*.INI states {lacking}. Unless you give an air "
            f"scan, the full scale of {WHITE:g} is taken, and values may be far off."
        )
        return WHITE
