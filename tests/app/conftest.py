"""A session with a scan open. A test file chooses another scan by a `loaded` of its own."""

import pytest

from ctstudio.app.editing.source import load_scan
from ctstudio.app.session import Session


@pytest.fixture
def loaded(scan_file):
    return load_scan(scan_file)


@pytest.fixture
def session(loaded):
    session = Session()
    session.start(loaded)
    return session
