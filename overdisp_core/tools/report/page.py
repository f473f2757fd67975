"""Fill the templates, and make one page that needs no other file."""

import os
import shlex
import warnings
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from overdisp_core.common import progress
from overdisp_core.design.formula import quoted
from overdisp_core.errors import InputError
from overdisp_core.inference.simulated import ERROR
from overdisp_core.result.table import LEVEL, number, p_value
from overdisp_core.tools.report import conclusions, effects, figures, sections, wording
from overdisp_core.tools.report.analysis import Analysis, attempt
from overdisp_core.tools.report.covariates import on_scale
from overdisp_core.tools.report.neighbours import likeness
from overdisp_core.tools.webpage import webpage

_FOLDER = Path(__file__).with_name("templates")
# Every value is escaped on its way in, so a cell or a name is never markup.
_TEMPLATES = Environment(
    loader=FileSystemLoader(_FOLDER), autoescape=True, undefined=StrictUndefined
)
_TEMPLATES.filters.update(wording.FILTERS, number=number, p_value=p_value)
_TEMPLATES.filters.update(in_formula=quoted, in_shell=shlex.quote)
_TEMPLATES.globals.update(
    conclusions=conclusions, effects=effects, figures=figures, sections=sections
)
_TEMPLATES.globals.update(attempt=attempt, likeness=likeness, on_scale=on_scale)
_TEMPLATES.globals.update(LEVEL=LEVEL, ERROR=ERROR, MOST_NAMED=wording.MOST_NAMED)


def make_page(
    analysis: Analysis, file: Path, reading: Mapping[str, Any], warned: Sequence[str]
) -> str:
    """The report on a file, which was read with these options and gave these warnings."""
    try:
        # Each fit's cautions are in its notes.
        with warnings.catch_warnings(action="ignore"), progress.shown("report"):
            body = _TEMPLATES.get_template("report.html").render(
                analysis=analysis,
                claims=conclusions.claims(analysis),
                # The folder is no business of the report's readers.
                file=os.fsencode(file.name).decode(errors="replace"),
                reading=reading,
                warned=warned,
                version=version("overdisp-core"),
            )
    except (ArithmeticError, LookupError, ValueError) as error:
        raise InputError(f"The report could not be made: {error}") from error
    style = (_FOLDER / "page.css").read_text(encoding="utf-8")
    return webpage(f"Dispersion report: {analysis.as_typed}", style, body)
