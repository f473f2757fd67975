"""What the tests of the report share."""

from pathlib import Path

import pytest
from bs4 import BeautifulSoup

from overdisp_core.tools.report import figures, page


@pytest.fixture
def in_words(monkeypatch):
    """Makes the page of an analysis, without its pictures or envelopes, and parses it."""
    monkeypatch.setattr(figures, "svg", lambda *_: b"")

    def make(analysis):
        analysis.envelopes = {}
        markup = page.make_page(analysis, Path("data.csv"), {}, [])
        return BeautifulSoup(" ".join(markup.split()), "html.parser")

    return make
