import json

from hypothesis import given
from hypothesis import strategies as st

from ctstudio.physics import spekpy_import

PLAIN = (
    st.none()
    | st.booleans()
    | st.integers(-(2**62), 2**62)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text()
)


@given(st.recursive(PLAIN, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=12))
def test_json_in_pieces_is_the_same_json(monkeypatch, value):
    monkeypatch.setattr(spekpy_import, "LARGEST_PIECE_BYTES", 6)
    assert spekpy_import.decoded_in_pieces(json.dumps(value, indent=1).encode()) == value


def test_pythons_own_parser_is_put_back():
    assert spekpy_import.import_spekpy().Spek and json.load.__module__ == "json"
