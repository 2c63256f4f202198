"""Headers in XML, or in lines of ``key=value``. Names are matched by their letters and digits alone."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.limits import DEEPEST_XML, LARGEST_HEADER_NUMBER
from ctstudio.common.number_text import parse_number
from ctstudio.io.common.text import read_text


class Fields:
    """The fields of a header, as texts by their names. Of two with one name, the first counts."""

    def __init__(self, pairs: Iterator[tuple[str, str]], path: Path) -> None:
        self.path, self._texts = path, dict[str, str]()
        for name, text in pairs:
            self._texts.setdefault(plain_name(name), text.strip())

    def text(self, *names: str) -> str:
        return next(filter(None, (self._texts.get(plain_name(name)) for name in names)), "")

    def number(self, *names: str, default: float | None = None) -> float:
        if not self.text(*names) and default is not None:
            return default
        with error_context(file=self.path, field=names[0]):
            if abs(value := parse_number(self.text(*names))) > LARGEST_HEADER_NUMBER:
                raise InputError(f"cannot be {value:g}")
            return value


def read_ini(path: Path) -> Fields:
    return Fields(iter(ini_pairs(path)), path)


def ini_pairs(path: Path) -> list[tuple[str, str]]:
    split = (line.partition("=") for line in read_text(path).splitlines())
    return [(name, text) for name, mark, text in split if mark]


def read_xml(path: Path) -> Element:
    """Parse an XML file. Its tags are made plain, without their namespaces."""
    # Vendors write comments that are not valid XML, and declare encodings that an editor has since changed.
    text = "".join(part.partition("-->")[2] if at else part for at, part in enumerate(read_text(path).split("<!--")))
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except DefusedXmlException:
        raise InputError("declares XML entities, which are never expanded", file=path) from None
    except ParseError as error:
        raise InputError(f"is not valid XML, or is cut short: {error}", file=path) from error
    level = [root]
    for _ in range(DEEPEST_XML):
        for element in level:
            element.tag = plain_name(element.tag.rpartition("}")[2])
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"nests its elements over {DEEPEST_XML} deep", file=path)
    return root


def xml_fields(element: Element, path: Path) -> Fields:
    """Gather the fields of all that lies within `element`."""
    return Fields(((one.tag, one.text or "") for one in element.iter() if not len(one)), path)


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()
