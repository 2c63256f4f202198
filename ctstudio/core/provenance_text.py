"""A record of provenance in words, for the command line and for reports."""

from typing import Any

from ctstudio.core.provenance import InputRecord, Provenance

MOST_NUMBERS = 8  # a longer list is summed up
Fact = tuple[str, str]  # a heading and its text


def provenance_facts(provenance: Provenance) -> list[Fact]:
    """Return the release, the method, every setting and every input. Options have their names in Python."""
    long = {name: value for name, value in provenance.settings.items() if _holds_tables(value)}
    short = {name: value for name, value in provenance.settings.items() if name not in long}
    facts = [("Release", f"CT Studio {provenance.release}"), ("Method", provenance.method)]
    facts.append(("Settings", ", ".join(f"{name}={_text(value)}" for name, value in short.items())))
    facts += [(f"Setting {name}", _text(value)) for name, value in long.items()]
    for number, record in enumerate(provenance.inputs, start=1):
        facts += input_facts(record, f"Input {number}" if len(provenance.inputs) > 1 else "Input")
    return facts


def input_facts(record: InputRecord, title: str = "Input") -> list[Fact]:
    details = dict(record.details)
    files = f", from {', '.join(record.files)}" if record.files else ""
    facts = [(title, f"{record.kind} '{record.name}'{files}"), (f"{title} digest", record.digest)]
    facts.append((f"{title} grid", f"{record.grid}, centred at {_text(record.grid.centre_mm[::-1])} mm (x, y, z)"))
    if record.kind == "scan":
        beam, calibration = _table(details.pop("beam", None)), _table(details.pop("corrections", None))
        calibration = {"beam": beam.pop("calibration", None)} | calibration
        facts.append((f"{title} geometry", _table_text(_table(details.pop("geometry", None)))))
        facts.append((f"{title} beam", _table_text(beam) or "unknown"))
        facts.append((f"{title} calibration", _table_text(calibration) or "none"))
    if others := _table_text(details):
        facts.append((f"{title} values", others))
    if record.provenance:
        facts += [(f"{title}: {name.lower()}", text) for name, text in provenance_facts(record.provenance)]
    return facts


def _table(value: Any) -> dict[str, Any]:
    return dict(value) if isinstance(value, dict) else {}


def _holds_tables(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(isinstance(one, dict) for one in value))


def _table_text(table: dict[str, Any]) -> str:
    """Return the entries that are set."""
    return ", ".join(f"{name}={_text(value)}" for name, value in table.items() if value not in (None, "", []))


def _text(value: Any) -> str:
    if value is None:
        return "unset"
    if isinstance(value, float):
        return f"{value:z.7g}"
    if isinstance(value, dict) and value.get("kind") == "material":
        return f"{value.get('name')} ({_text(value.get('density_g_cm3'))} g/cm³)"
    if isinstance(value, dict):
        return f"({_table_text({key: 'held' if _is_packed(key, one) else one for key, one in value.items()})})"
    if not isinstance(value, list | tuple):
        return str(value)
    if len(value) > MOST_NUMBERS and all(isinstance(one, int | float) for one in value):
        return f"{len(value)} values from {_text(min(value))} to {_text(max(value))}"
    if len(value) > MOST_NUMBERS and all(isinstance(one, list) for one in value):
        return f"{len(value)} entries"
    return f"[{', '.join(map(_text, value))}]"


def _is_packed(key: str, value: Any) -> bool:
    return key == "packed_gains" and isinstance(value, str) and bool(value)
