import re
import webbrowser

import pytest

from ctstudio.app import manual_site
from ctstudio.cli.checks.modules import PACKAGE
from ctstudio.cli.main import main


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(manual_site, "SITE", tmp_path)
    for name in ("index", "gpu"):
        (tmp_path / f"{name}.html").touch()
    return tmp_path


@pytest.mark.parametrize(("words", "name"), [([], "index"), (["gpu"], "gpu"), (["docs/gpu.md"], "gpu")])
def test_a_page_is_given_to_the_browser(site, monkeypatch, words, name):
    opened = []
    monkeypatch.setattr(webbrowser, "open", lambda address: not opened.append(address))
    assert main(["manual", *words]) == main(["manual", *words, "--path"]) == 0
    assert opened == [(site / f"{name}.html").as_uri()]


@pytest.mark.parametrize(
    ("page", "said"), [("gpu", r"no web browser.*gpu\.html"), ("dose", r"not built.*dose\.md"), ("gpus", "mean 'gpu'")]
)
def test_a_page_that_cannot_be_shown_says_where_to_look(site, monkeypatch, capsys, page, said):
    monkeypatch.setattr(webbrowser, "open", lambda _: False)
    assert main(["manual", page]) == 2
    assert re.search(said, capsys.readouterr().err)


def test_messages_name_pages_that_exist():
    sources = "".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    names = set(re.findall(r"'ctstudio manual ([\w/-]+)'", sources))
    assert len(names) >= 4 and all((manual_site.PAGES / f"{name}.md").is_file() for name in names)
