"""An edit that leaves the readings alone does not read them again, and nor does a run. The results stay the same."""

from dataclasses import replace

import numpy as np
import pytest

from ctstudio import InputError
from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.edited_scan import EditedScan
from ctstudio.app.presenters.review import Reviewer
from ctstudio.core.beam import Bowtie
from ctstudio.core.corrections import Corrections, ScatterKernel
from ctstudio.core.scan import Scan
from ctstudio.preprocess import channel
from ctstudio.preprocess.binning import Binning
from tests.scans import BEAM, quietly


@pytest.fixture
def session(session):
    recipe = session.recipe.with_texts("reduction", column_binning="2").with_position("FFS")
    session.edit("Edit", recipe=recipe.with_texts("geometry", first_angle_deg="1"))
    return session


@pytest.fixture
def passes(monkeypatch):
    """The names of the passes over all projections, as they are made."""
    made = []

    def count(owner, name):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: made.append(name) or real(*arguments))

    count(Scan, "_check_readings")
    count(Binning, "binned")
    count(channel, "measure_object_support")
    return made


def test_only_an_edit_of_the_readings_reads_them_again(session, passes):
    reviewer, recipe = Reviewer(), session.recipe
    reviewer.review(recipe, session.scans)
    for edit in (
        lambda one: one.with_texts("settings", smoothing="2", quantity="hu", scatter="none"),
        lambda one: replace(one, materials=one.materials[1:], method="fbp"),
        lambda one: one.with_texts("grid", shape="36 32 1"),
        lambda one: one.with_active(beam=one.beam.with_fields(kvp="100")),
    ):
        passes.clear()
        review = reviewer.review(recipe := edit(recipe), session.scans)
        assert review.plan and passes == []
    fresh = Reviewer().review(recipe, session.scans)
    assert (review.scan.grid, review.scan.beam.source.kvp) == (fresh.scan.grid, 100)
    assert (review.steps, review.channel.energy_kev) == (fresh.steps, fresh.channel.energy_kev)
    passes.clear()
    reviewer.review(recipe.with_texts("reduction", view_step="2"), session.scans)
    assert set(passes) == {"_check_readings", "binned", "measure_object_support"}


@pytest.mark.parametrize(
    "corrections", [Corrections(), Corrections(scatter_kernel=ScatterKernel(amplitudes=(0.05,), widths_mm=(60.0,)))]
)
def test_runs_take_the_reviews_inspection_and_give_what_they_would_without_it(session, passes, corrections):
    recipe = session.recipe.with_texts("settings", as_stated="true", epochs="3").with_active(corrections=corrections)
    session.inspected = Reviewer().review(recipe, session.scans).inspected
    recipe = recipe.with_texts("grid", shape="36 32 1").with_active(beam=recipe.beam.with_fields(kvp="121"))
    session.edit("Edit before the next review", recipe=recipe)
    passes.clear()
    jobs = session.reconstruct(), session.reconstruct()  # the first must not spoil it for the second
    session.queue.wait()
    assert not {"binned", "measure_object_support"} & set(passes)
    expected = quietly(recipe.scan(session.loaded.scan), recipe.make_settings())
    for volume in (job.state.results[0].volume for job in jobs):
        assert np.array_equal(volume.values, expected.values)
        assert (volume.notes, volume.provenance.inputs) == (expected.notes, expected.provenance.inputs)


def with_bowtie(thickness_mm):
    return BeamDraft.of(replace(BEAM, bowtie=Bowtie(material="Teflon", thickness_mm=thickness_mm)))


def test_a_bowtie_is_binned_and_checked_as_in_a_fresh_scan(session):
    loaded, inputs = session.loaded, session.recipe.channel
    earlier = [EditedScan.of(loaded, inputs, {})]
    shaped = replace(inputs, beam=with_bowtie(np.linspace(1, 9, 112)))
    taken, fresh = EditedScan.of(loaded, shaped, {}, earlier).scan, shaped.scan(loaded.scan, {})
    assert taken.signal is earlier[0].scan.signal
    assert np.array_equal(taken.beam.bowtie.thickness_mm, fresh.beam.bowtie.thickness_mm)
    with pytest.raises(InputError, match="column"):
        EditedScan.of(loaded, replace(inputs, beam=with_bowtie(np.ones(56))), {}, earlier)
