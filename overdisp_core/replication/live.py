"""The text of a downloaded notebook, written by the kernel that computes its numbers.

Jupyter and papermill run code and never touch Markdown cells. So every sentence that could go
out of date is the output of a call to `Page.tell`. Stored notebooks make these calls, so their
signatures must keep working.
"""

import ast
import hashlib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from IPython.core.getipython import get_ipython
from IPython.display import display

from overdisp_core.replication import recorder
from overdisp_core.replication.narration import narrate, notice
from overdisp_core.replication.passages import UNCHANGED, Changes
from overdisp_core.replication.recorder import Value


def digest(source: str) -> str:
    """A short name for the code of a cell."""
    return hashlib.sha256(source.strip().encode()).hexdigest()[:8]


class Page:
    """Watches a notebook run, and keeps its text true of the run.

    Parameters
    ----------
    defaults, draws
        The original parameters, and the names of those that steer only random numbers.
    cells, solutions, closing
        The digests of the original code cells: those of the case itself, the solutions of its
        exercises, and the cells of text that follow the case.
    """

    def __init__(self, defaults: Mapping[str, Any], draws: list[str], cells: str, solutions: str, closing: str):
        self._defaults, self._draws = defaults, draws
        self._cells, self._solutions = cells.split(), set(solutions.split())
        self._known = {*self._cells, *self._solutions, *closing.split()}
        self._values: dict[str, Value] = {}
        self._changes = UNCHANGED
        self._results_differ = False
        self._harmless: set[str] = set()
        self._outputs: list[_Output] = []

        shell: Any = get_ipython()
        self._history = shell.history_manager.input_hist_raw
        self._start = len(self._history)
        # An earlier run in this kernel has left a page of its own.
        steps = shell.input_transformers_cleanup
        steps[:] = [s for s in steps if not isinstance(getattr(s, "__self__", None), Page)]
        steps.append(self._skip_solution)
        recorder.listeners[:] = [self._hear]
        self._outputs.append(_Output(lambda: notice(self._changes)))

    def tell(self, text: str, exercise: bool = False) -> None:
        """Show what holds of `text`, and revise it as the numbers that it needs arrive.

        Cells that a reader adds among the exercises are no change to the case.
        """
        if not exercise:
            self._refresh()
        self._outputs.append(_Output(lambda: narrate(text, self._values, self._changes)))

    def expect(self, original: str) -> None:
        """Compare the numbers so far with the original's, given as JSON."""
        then = json.loads(original)
        self._results_differ = not all(_same(then.get(k), v) for k, v in self._values.items())
        # Added cells did no harm if all the original ones ran as well, with the same results.
        ran = set(map(digest, self._history[self._start :]))
        self._harmless = ran if ran.issuperset(self._cells) else set()
        self._refresh()

    def _hear(self, pairs: Iterable[tuple[str, Value]]) -> None:
        self._values.update(pairs)
        self._refresh()

    def _refresh(self) -> None:
        parameters: dict[str, Any] = {}
        edited = False
        for source in self._history[self._start :]:
            if (assigned := _assignments(source)) and assigned.keys() <= self._defaults.keys():
                parameters |= assigned
            elif digest(source) not in self._known | self._harmless:
                edited = True
        changed = {k: v for k, v in parameters.items() if v != self._defaults[k]}
        other = edited or (self._results_differ and not changed)
        self._changes = Changes(changed, self._draws, other)
        for output in self._outputs:
            output.revise()

    def _skip_solution(self, lines: list[str]) -> list[str]:
        """Solutions were written for the original, and may fail or mislead on anything else."""
        return ["pass\n"] if self._changes and digest("".join(lines)) in self._solutions else lines


class _Output:
    """Markdown on display, which can be rewritten from a later cell."""

    def __init__(self, write: Callable[[], str]):
        self._write, self._text = write, write()
        self._handle = display({"text/markdown": self._text}, raw=True, display_id=True)

    def revise(self) -> None:
        if (text := self._write()) != self._text:
            self._text = text
            self._handle.update({"text/markdown": text}, raw=True)


def _assignments(source: str) -> dict[str, Any]:
    """What a cell assigns, if it does nothing but give literal values to names."""
    found = {}
    try:
        for statement in ast.parse(source).body:
            match statement:
                case (
                    ast.Assign(targets=[ast.Name(id=name)], value=value)
                    | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
                ):
                    found[name] = ast.literal_eval(value)
                case _:
                    return {}
    except (SyntaxError, ValueError, TypeError):
        return {}
    return found


def _same(then: Value | None, now: Value) -> bool:
    """Whether two values agree, but for the differences between one machine and another."""
    if then is None or isinstance(then, str) or isinstance(now, str):
        return then == now
    both_nan = math.isnan(then) and math.isnan(now)
    return both_nan or math.isclose(then, now, rel_tol=1e-4, abs_tol=1e-6)
