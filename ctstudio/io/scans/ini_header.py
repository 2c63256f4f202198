"""Headers in lines of ``key=value``. They have no closing mark, so only their last line can show a cut."""

import re
from collections.abc import Iterator
from pathlib import Path

from ctstudio.common.errors import InputError
from ctstudio.common.limits import MOST_HEADER_LINES
from ctstudio.io.common.text import read_text
from ctstudio.io.scans.header_fields import Fields, plain_name

_SECTION = re.compile(r"\[(.*)\]")


class IniHeader:
    """The fields of such a file: all of them in `fields`, and those under one title from `section`.

    `mark` stands between a name and its value.
    """

    def __init__(self, path: Path, mark: str = "=") -> None:
        self.path, self._sections = path, dict[str, list[tuple[str, str]]]()
        self.pairs: list[tuple[str, str]] = []
        section, lines = "", header_lines(path, MOST_HEADER_LINES)
        for line in lines:
            name, found, text = line.partition(mark)
            if title := _SECTION.fullmatch(line.strip()):
                section = plain_name(title[1])
            elif found:
                self.pairs.append((name, text))
                self._sections.setdefault(section, []).append((name, text))
        self._open_name = lines[-1].partition(mark)[0].strip()
        self._lacks_value = mark == "=" and not re.search(r"=|\]|^\s*[;#]", lines[-1])
        self.fields = Fields(iter(self.pairs), path)
        self._readers = [self.fields]

    def section(self, title: str) -> Fields:
        self._readers.append(fields := Fields(iter(self._sections.get(plain_name(title), [])), self.path))
        return fields

    def doubts(self, late_name: str = "", *others: Fields) -> Iterator[str]:
        """Warn of a last line with no line break, if its value is used or absent, or a later field is missing.

        `others` were made from `pairs`. Call it once all values have been read.
        """
        if not self._open_name:
            return
        if any(one.was_asked_for(self._open_name) for one in (*self._readers, *others)):
            yield f"{self.path.name} ends within the line of {self._open_name}, so that value may be cut short."
        elif self._lacks_value:
            yield f"{self.path.name} may be cut short: its last line has a name and no value."
        elif late_name and plain_name(late_name) not in {plain_name(name) for name, _ in self.pairs}:
            yield f"{self.path.name} may be cut short: it ends within a line, and does not state {late_name}."


def header_lines(path: Path, most: int) -> list[str]:
    """Return a text's lines. The last is empty if the text ends with a line break."""
    if (text := read_text(path)).count("\n") > most:
        raise InputError(f"has over {most:,} lines, the limit for such a header", file=path)
    return text.split("\n")
