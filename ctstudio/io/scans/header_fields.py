"""The fields of a header, and headers in XML. Names are matched by their letters and digits alone."""

import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ctstudio.common.errors import InputError, error_context, too_large
from ctstudio.common.limits import DEEPEST_XML, LARGEST_HEADER_NUMBER, LONGEST_HEADER_VALUE, MOST_XML_ELEMENTS
from ctstudio.common.number_text import parse_number
from ctstudio.io.common.text import read_text
from ctstudio.io.refusals import shortened

NEGLIGIBLE = 1e-60


class Fields:
    """The fields of a header, as texts by their names. Of two with one name, the first counts."""

    def __init__(self, pairs: Iterator[tuple[str, str]], path: Path) -> None:
        self.path, self._texts, self._asked = path, dict[str, str](), set[str]()
        for name, text in pairs:
            self._texts.setdefault(plain_name(name), text.strip())

    def text(self, *names: str) -> str:
        for name in names:
            self._asked.add(plain_name(name))
            if text := self._texts.get(plain_name(name)):
                if len(text) > LONGEST_HEADER_VALUE:
                    raise InputError(f"is over {LONGEST_HEADER_VALUE} characters long", field=name, file=self.path)
                return text
        return ""

    def was_asked_for(self, name: str) -> bool:
        return plain_name(name) in self._asked

    def number(self, *names: str, default: float | None = None) -> float:
        if not self.text(*names) and default is not None:
            return default
        with error_context(file=self.path, field=names[0]):
            return header_number(self.text(*names))


def header_number(text: str, largest: float = LARGEST_HEADER_NUMBER) -> float:
    """Read a number that arithmetic can bear. One that is next to nothing, which nothing can be divided by, is zero."""
    if abs(value := parse_number(shortened(text.strip()))) > largest:
        raise too_large(value, limit=largest)
    return value if abs(value) > NEGLIGIBLE else 0.0


def read_xml(path: Path) -> Element:
    """Parse an XML file. Its tags are made plain, without their namespaces."""
    if (text := read_text(path)).count("<") - text.count("</") > MOST_XML_ELEMENTS:
        raise InputError(f"has over {MOST_XML_ELEMENTS:,} elements, the limit for XML", file=path)
    # Vendors write comments that are not valid XML, and declare encodings that an editor has since changed.
    text = "".join(part.partition("-->")[2] if at else part for at, part in enumerate(text.split("<!--")))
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


@lru_cache(maxsize=1024)
def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()
