"""Between DICOM's dates and times and ISO 8601."""

from datetime import datetime


def iso_moment(date: str, time: str) -> str:
    """Return nothing unless DICOM's date is one. A time that is not stated counts as midnight."""
    try:
        return datetime.strptime(f"{date} {time:0<6.6}", "%Y%m%d %H%M%S").isoformat()
    except ValueError:
        return ""


def dicom_moment(iso_text: str) -> tuple[str, str]:
    """Return DICOM's date and time, which are empty where the text does not give them."""
    try:
        moment = datetime.fromisoformat(iso_text)
    except ValueError:
        return "", ""
    return moment.date().isoformat().replace("-", ""), f"{moment:%H%M%S}" if len(iso_text) > len("2000-01-01") else ""
