"""What the table of regions measures, typed grey windows, and how windows and rulers are kept."""

from dataclasses import replace

import numpy as np
import pytest

from ctstudio import Grid, InputError, Volume
from ctstudio.analysis.roi import disc
from ctstudio.analysis.rulers import Ruler
from ctstudio.app.document import Document, Record, Result
from ctstudio.app.editing.grey_windows import GreyWindows, typed_window, window_texts
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import load_scan
from ctstudio.app.presenters.region_figures import measured, subjects_of
from ctstudio.app.storage.session_file import load_session, save_session

GRID = Grid(shape=(1, 8, 8), voxel_mm=(1, 1, 1))


def test_every_method_is_measured_against_the_truth_whatever_is_beside_it(scan_file):
    recipe = Recipe.of(load_scan(scan_file))

    def result(name, value, quantity="mass-density"):
        volume = Volume(values=np.full(GRID.shape, value), grid=GRID, quantity=quantity)
        return Result(Record(name=name, recipe=recipe, is_truth=name == "Truth"), volume)

    fbp, polyquant, *_ = results = (
        *(result("FBP", 1.1), result("Polyquant", 1.2), result("Truth", 1.0)),
        *(result("PWLS", 0.95), result("In HU", 30.0, "hu")),
    )

    def biases(in_view, against=None, takes_all=False):
        subjects = subjects_of(Document(results=results), in_view, against, takes_all=takes_all)
        found = measured(subjects, (disc("Rib", (0, 0, 0), 2),), None)
        return found.about, [round(figures[0].bias, 6) for figures in found.figures]

    assert biases([fbp])[1] == [0.1]
    assert biases([fbp, polyquant]) == ("FBP, Polyquant against Truth. Mass density (g/cm³).", [0.1, 0.2])
    assert biases([polyquant], takes_all=True)[1] == [0.2, 0.1, -0.05]
    assert biases([fbp], against=polyquant) == ("FBP against Polyquant. Mass density (g/cm³).", [-0.1])


def test_a_level_and_a_width_are_typed_and_shown():
    assert typed_window((-160, 240), "level", "-600") == (-800, -400)
    assert typed_window((0.8, 1.2), "width", "0,1") == pytest.approx((0.95, 1.05))
    assert window_texts((-160, 240)) == {"level": "40", "width": "400"}
    assert window_texts((0.0012, 0.0034)) == {"level": "0.00230", "width": "0.00220"}


@pytest.mark.parametrize(
    ("name", "text"), [("width", "0"), ("width", "-3"), ("width", "1e-20"), ("level", "1e300"), ("level", "nan")]
)
def test_a_window_that_cannot_be_drawn_is_refused(name, text):
    with pytest.raises(InputError, match=name):
        typed_window((0.8, 1.2), name, text)


def test_windows_and_rulers_are_kept_in_the_session(tmp_path):
    ruler = Ruler(name="Angle 1", points_mm=((0, 1, 2), (0, 3, 4.5), (0, 0, 9)))
    document = replace(Document(), rulers=(ruler,), windows=GreyWindows(preset="Lung").with_own("CT number", (-5, 7)))
    save_session(document, tmp_path / "work.ctstudio")
    assert load_session(tmp_path / "work.ctstudio").document == document
