"""The attributes of a DICOM file that say whose it is."""

from dataclasses import fields

from pydicom import Dataset

from ctstudio.core.identity import Identity

_ACRONYMS = {"id": "ID", "uid": "UID"}
KEYWORDS = {
    one.name: "".join(_ACRONYMS.get(word, word.title()) for word in one.name.split("_")) for one in fields(Identity)
}


def read_identity(dataset: Dataset) -> Identity:
    return Identity(**{name: str(dataset.get(keyword) or "") for name, keyword in KEYWORDS.items()})
