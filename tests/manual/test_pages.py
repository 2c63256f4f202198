"""Every command and snippet of the manual works as it is typed.

To try one page: pytest tests/manual -k "docs/dose.md"

A page's blocks are followed in order, in an empty folder. Its Python blocks share their variables.

- A block is `sh`, `python`, `toml`, `csv`, `json` or `text`. Only `text` is not checked.
- The files in `samples.py`, such as `scan` and `planning-ct`, appear when a block first reads them.
- A command must end with status 0, or have a comment such as `# ends with status 1`.
- A warning fails, unless the command or the Python block has a comment `# warns: some words of the message`.
  A semicolon separates the words of several warnings.
- One of the product's readers must accept a `toml`, `csv` or `json` block. Some tables of a scan file or a phantom's
  file will do. With `title="inserts.csv"` after the language, or a first line `# regions.toml`, it is saved too.
- The few commands that cannot run here are in `not_run.py`. A `ctstudio …` in prose is only parsed.

To save time, the demos have fewer rays, doses come from an analytic engine, and no scatter is searched for.
"""

import pytest

from ctstudio.cli import demos
from tests.doses import use_analytic_engine
from tests.manual.blocks import CHECKOUT, PAGES, blocks, inline_commands
from tests.manual.not_run import parse_ctstudio
from tests.manual.outcomes import OUTCOMES
from tests.manual.reader import Reader
from tests.manual.samples import Samples, small_demo


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    return Samples(tmp_path_factory.mktemp("samples"))


@pytest.fixture
def reader(samples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(demos, "make_demo", small_demo)
    use_analytic_engine(monkeypatch)
    return Reader(samples)


def follow(markdown, reader):
    for block in blocks(markdown):
        try:
            reader.follow(block)
        except Exception as error:
            error.add_note(f"in the block at line {block.line}")
            raise
    for words in inline_commands(markdown):
        parse_ctstudio(words)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(CHECKOUT).as_posix())
def test_a_page_works_as_it_is_typed(page, reader):
    follow(page.read_text("utf-8"), reader)
    if check := OUTCOMES.get(page.name):
        check(reader.names)


@pytest.mark.parametrize(
    ("markdown", "complaint"),
    [
        ("```\nctstudio doctor\n```", "its language must be"),
        ("```sh\nctstudio reconstruct absent -o a.npy\n```", "ended with status 2"),
        ("```sh\nctstudio reconstruct scan --method fbp -o a.npy  # warns: of ghosts\n```", "warn"),
        ("```sh\nctstudio reconstruct scan --epochs 1 -o a.npy\n```", "warned"),
        ("```sh\nmake coffee\n```", "cannot be run"),
        ('```sh\npip install ".[coffee]"\n```', "^"),
        ("```python\nimport ctstudio\nctstudio.Fbp(colour=1)\n```", "colour"),
        ("```toml\n[spectrum]\nkilovolts = 120\n```", "No reader accepts"),
        ("| a |\n| - |\n| `ctstudio qa --colour` |", "--colour"),
    ],
)
def test_a_fault_in_a_page_is_noticed(markdown, complaint, reader):
    with pytest.raises(Exception, match=complaint):
        follow(markdown, reader)
