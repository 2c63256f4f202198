"""The quick form. `python -m tests.fuzzing` is the long one, and takes the same seeds."""

from dataclasses import replace

import pytest

from ctstudio.common.errors import InputError
from tests.fuzzing import mutations, trials
from tests.fuzzing.parsers import all_parsers
from tests.fuzzing.trials import Hang, Parser, Trials

SEEDS = range(150)


@pytest.mark.parametrize("parser", all_parsers().values(), ids=lambda parser: parser.name)
def test_a_damaged_file_is_read_soundly_or_refused_with_one_message(parser, tmp_path):
    own = Trials(parser, tmp_path)
    assert "refused" in {own.run(seed) for seed in SEEDS}


def write_numbers(folder):
    (path := folder / "numbers.txt").write_text("1 2 3 4 5 6\n")
    return [path]


def read_numbers(path):
    try:
        return [int(word) for word in path.read_bytes().split()]
    except ValueError as error:
        raise InputError("holds a word that is no number", file=path) from error


def same(result, expected):
    assert result == expected


def never_ends(path):
    while len(read_numbers(path)) != 6:
        pass


SOUND = Parser("numbers", write_numbers, read_numbers, mutations.OF_TEXT, check=lambda *_: None)


@pytest.mark.parametrize(
    ("parser", "fault"),
    [
        (replace(SOUND, read=lambda path: read_numbers(path)[5]), IndexError),
        (replace(SOUND, check_cut=same), AssertionError),
        pytest.param(
            replace(SOUND, read=never_ends),
            Hang,
            marks=pytest.mark.skipif(not hasattr(trials.signal, "setitimer"), reason="Windows has no such timer"),
        ),
    ],
)
def test_the_trials_find_a_crash_a_cut_file_taken_as_whole_and_a_hang(parser, fault, tmp_path, monkeypatch):
    monkeypatch.setattr(trials, "LONGEST_TRIAL_S", 0.05)
    own = Trials(parser, tmp_path)
    with pytest.raises(fault):
        for seed in SEEDS:
            own.run(seed)
