"""A Sphinx extension that cites as statisticians do: Dean (1992), in round brackets."""

from functools import partial
from typing import Any

from sphinxcontrib.bibtex.plugin import register_plugin
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle


class RoundBrackets(AuthorYearReferenceStyle):
    def __init__(self) -> None:
        brackets = partial(BracketStyle, left="(", right=")", sep="; ")
        super().__init__(bracket_textual=brackets(), bracket_parenthetical=brackets())


def setup(app: Any) -> None:
    register_plugin("sphinxcontrib.bibtex.style.referencing", "round_brackets", RoundBrackets)
