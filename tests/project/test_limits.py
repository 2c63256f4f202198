"""The limits, their page and their refusals agree."""

import importlib
import math
import re
import unicodedata
from functools import cache
from pathlib import Path

import pytest

from ctstudio import InputError
from ctstudio.common import limits
from tests.past_limits import CASES, LOWERED

CHECKOUT = Path(__file__).parents[2]
LIMITS = {name: value for name, value in vars(limits).items() if name.isupper()}
ALSO_COUNTED = {"MOST_DICOM_ELEMENTS": 30}  # what a case holds beside what it is told to


def value_of(text):
    number, _, unit = text.partition(" ")
    if power := re.fullmatch(r"10([⁻⁰¹²³⁴-⁹]+)", number):
        return float("1e" + unicodedata.normalize("NFKC", power[1]).replace("\N{MINUS SIGN}", "-"))
    return int(number.replace(",", "")) << (20 if unit == "MB" else 0)


@cache
def sources():
    paths = (CHECKOUT / "ctstudio").rglob("*.py")
    return {".".join(path.relative_to(CHECKOUT).with_suffix("").parts): path.read_text("utf-8") for path in paths}


def names_the_limit(error, name, limit):
    forms = [f"{limit >> 20} MB"] if name.endswith("BYTES") else [f"{limit:,}", f"{limit:g}"]
    return any(re.search(rf"(?<![\d,.]){re.escape(form)}(?![\d,.]?\d)", error.cause) for form in forms)


def test_the_page_states_every_limit_as_it_is():
    rows = re.findall(r"^\|.*\| (.*) \| `([A-Z_0-9]+)` \|$", (CHECKOUT / "docs/limits.md").read_text("utf-8"), re.M)
    assert sorted((name, value_of(text)) for text, name in rows) == sorted(LIMITS.items())


@pytest.mark.filterwarnings("ignore::ctstudio.AccuracyWarning")
@pytest.mark.parametrize("name", LIMITS)
def test_input_just_past_a_limit_is_refused_with_it_and_input_at_it_is_not(name, tmp_path_factory, monkeypatch):
    limit = LOWERED.get(name, LIMITS[name])
    # All are loaded first. One that was loaded after a change would take the lowered limit for its own, and keep it.
    modules = [importlib.import_module(one) for one, text in sources().items() if name in LOWERED and name in text]
    for module in modules:
        monkeypatch.setattr(module, name, limit)
    past = 0.99 * limit if name.startswith("SMALLEST") else max(limit + 1, math.nextafter(limit, math.inf))
    with pytest.raises(InputError) as refusal:
        CASES[name](past, tmp_path_factory.mktemp("past"))
    assert names_the_limit(refusal.value, name, limit), refusal.value
    try:
        CASES[name](limit - ALSO_COUNTED.get(name, 0), tmp_path_factory.mktemp("at"))
    except InputError as error:  # a case need not be a whole scan or volume
        assert "limit" not in error.cause and error.cause != refusal.value.cause
