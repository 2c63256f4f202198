"""The attributes of a DICOM file that say whose it is."""

from dataclasses import fields
from datetime import datetime

from pydicom import Dataset, FileMetaDataset, uid

from ctstudio.core.identity import Identity
from ctstudio.version import VERSION

_ACRONYMS = {"id": "ID", "uid": "UID"}
KEYWORDS = {
    one.name: "".join(_ACRONYMS.get(word, word.title()) for word in one.name.split("_")) for one in fields(Identity)
}


def read_identity(dataset: Dataset) -> Identity:
    return Identity(**{name: str(dataset.get(keyword) or "") for name, keyword in KEYWORDS.items()})


def new_dataset(identity: Identity) -> Dataset:
    """Return the start of an object in a new series: its patient, study, frame of reference and equipment.

    The identity must have its two UIDs; `io.volumes.belonging.filed_identity` gives such a one for a volume.
    The caller adds the SOP class and instance, the modality, and the series' number and description.
    """
    dataset, now = Dataset(), datetime.now()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.SpecificCharacterSet = "ISO_IR 192"
    for name, keyword in KEYWORDS.items():
        setattr(dataset, keyword, getattr(identity, name))
    dataset.PositionReferenceIndicator = None
    dataset.Manufacturer = dataset.ManufacturerModelName = "CT Studio"
    dataset.SoftwareVersions = VERSION
    dataset.SeriesInstanceUID = uid.generate_uid(None)
    dataset.SeriesDate, dataset.SeriesTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    return dataset
