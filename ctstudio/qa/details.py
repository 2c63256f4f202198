"""What a report to sign says of the machine, the scan and the tester."""

from dataclasses import dataclass, fields, replace
from datetime import datetime

from ctstudio.common.errors import InputError, require_type
from ctstudio.common.undecodable import printable
from ctstudio.core.acquisition import Acquisition
from ctstudio.core.provenance import Provenance
from ctstudio.core.volume import Volume

LONGEST_NAME, LONGEST_COMMENTS = 200, 2000


@dataclass(frozen=True, kw_only=True)
class ReportDetails:
    """What the first page of a report says of the machine, the scan and the tester.

    Parameters
    ----------
    machine, protocol : str, optional
        By default, what the DICOM series or the record of the reconstruction says. Trends are kept by these two.
    scan_date : str, optional
        In ISO 8601, such as ``"2026-06-30"``. By default, that of the volume.
    phantom_serial : str, optional
        The serial number of the phantom.
    tester : str, optional
        Who made the check.
    comments : str, optional
        Up to 2000 characters. Each of the others may have 200.

    Raises
    ------
    InputError
        If a text is too long, or the date is not a date.

    Examples
    --------
    >>> import ctstudio as ct
    >>> ct.ReportDetails(machine=" Linac 2 ", scan_date="2026-06-30").machine
    'Linac 2'
    """

    machine: str = ""
    protocol: str = ""
    scan_date: str = ""
    phantom_serial: str = ""
    tester: str = ""
    comments: str = ""

    def __post_init__(self) -> None:
        for name in DETAIL_NAMES:
            require_type(text := getattr(self, name), str, name, "text")
            text = printable(text)  # a command line can hold bytes that are no text
            text, most = (
                (text.strip(), LONGEST_COMMENTS) if name == "comments" else (" ".join(text.split()), LONGEST_NAME)
            )
            if len(text) > most:
                raise InputError(f"has {len(text)} characters, and may have {most}", field=name)
            object.__setattr__(self, name, text)
        if self.scan_date:
            object.__setattr__(self, "scan_date", _iso_date(self.scan_date))


DETAIL_NAMES = tuple(one.name for one in fields(ReportDetails))


def stated_details(volume: Volume) -> ReportDetails:
    """Return what the volume itself says.

    The protocol leaves out the mAs, which vary from scan to scan on many machines, and would split a trend.
    """
    said = volume.acquisition or Acquisition()
    kvp, thickness_mm = said.kvp or volume.tube_kvp(), said.slice_thickness_mm
    maker = "" if said.model.lower().startswith(said.manufacturer.lower()) else said.manufacturer
    machine = [said.station, f"{maker} {said.model}".strip(), said.serial and f"serial {said.serial}"]
    protocol = [
        volume.provenance.method if volume.provenance else said.protocol or said.series_description,
        f"{kvp:g} kV" if kvp else "",
        said.kernel and f"kernel {said.kernel}",
        f"{thickness_mm:g} mm" if thickness_mm else "",
    ]
    if volume.provenance and not any(machine):
        machine = _scanner_words(volume.provenance)
    try:
        scan_date = _iso_date(volume.acquired)
    except InputError:
        scan_date = ""
    return ReportDetails(machine=_joined(machine), protocol=_joined(protocol), scan_date=scan_date)


def typed_over(stated: ReportDetails, typed: ReportDetails) -> ReportDetails:
    return replace(stated, **{name: text for name, text in vars(typed).items() if text})


def _scanner_words(provenance: Provenance) -> list[str]:
    """Describe the scanner by its geometry, since the record of a reconstruction has no name for it."""
    match [one.details.get("geometry") for one in provenance.inputs]:
        case [{"beam": str(beam), "source_to_detector_mm": int() | float() as distance_mm}, *_] if beam != "parallel":
            return [f"{beam.capitalize()}-beam scanner", f"{distance_mm:.0f} mm from source to detector"]
        case [{"beam": str(beam)}, *_]:
            return [f"{beam.capitalize()}-beam scanner"]
    return []


def _joined(parts: list[str]) -> str:
    return ", ".join(dict.fromkeys(filter(None, parts)))[:LONGEST_NAME]


def _iso_date(text: str) -> str:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"'{text}' is not a date such as 2026-06-30", field="scan_date") from None
    return moment.isoformat() if len(text) > len("2026-06-30") else moment.date().isoformat()
