"""The text of a downloaded notebook, written by the kernel that computes its numbers.

Jupyter and papermill run code and never touch Markdown cells. So every sentence that could go
out of date is the output of `Page.show`. Readers keep these notebooks: `Page(packed)`,
`Page.show(number)` and the fields of `Script` are a stored format, and must keep working.
"""

import ast
import base64
import hashlib
import json
import linecache
import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from IPython.core.getipython import get_ipython
from IPython.display import display

from overdisp_core.replication import recorder
from overdisp_core.replication.narration import narrate, notice
from overdisp_core.replication.passages import UNCHANGED, Changes
from overdisp_core.replication.recorder import Value

# The kinds of step: bookkeeping code to run, text of the case or of its exercises to show, and the
# original's numbers, as JSON, to compare with.
CODE, TEXT, EXERCISE, EXPECT = "code", "text", "exercise", "expect"
_RELATIVE, _ABSOLUTE = 1e-4, 1e-6  # how far results may differ from one machine to another


@dataclass
class Script:
    """What the original notebook was, and the steps behind each of its cells of text.

    A notebook holds this packed into one line. Otherwise a viewer that does not collapse cells
    would show the bookkeeping, and every wording of a conclusion beside the one that holds.
    """

    defaults: str  # the original parameters, as a Python literal
    draws: list[str]  # those that steer only random numbers
    marked: bool  # whether the author said when each passage holds
    steps: list[list[tuple[str, str]]] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)  # digests of the case's own code
    solutions: list[str] = field(default_factory=list)  # and of the solutions of its exercises

    def packed(self) -> str:
        return base64.b64encode(zlib.compress(json.dumps(asdict(self)).encode(), 9)).decode()

    @classmethod
    def unpacked(cls, packed: str) -> "Script":
        return cls(**json.loads(zlib.decompress(base64.b64decode(packed))))


def digest(source: str) -> str:
    """A short name for the code of a cell."""
    return hashlib.sha256(source.strip().encode()).hexdigest()[:12]


def call(number: int) -> str:
    """The code of a cell of text."""
    return f"_text.show({number})"


class Page:
    """Watches a notebook run, and keeps its text true of the run."""

    def __init__(self, packed: str):
        self.script = script = Script.unpacked(packed)
        self._defaults = ast.literal_eval(script.defaults)
        calls = (digest(call(number)) for number in range(len(script.steps)))
        self._known = {*script.cells, *script.solutions, *calls}
        self._values: dict[str, Value] = {}
        self._changes = UNCHANGED
        self._results_differ = False

        self._shell: Any = get_ipython()
        self._start = len(self._shell.history_manager.input_hist_raw)
        # An earlier run in this kernel has left a page of its own.
        steps = self._shell.input_transformers_cleanup
        steps[:] = [s for s in steps if not isinstance(getattr(s, "__self__", None), Page)]
        steps.append(self._skip_solution)
        recorder.listeners[:] = [self._hear]
        self._outputs = [_Output(lambda: notice(self._changes, script.marked))]

    def show(self, number: int) -> None:
        """Gather the numbers for one cell of text, and show what holds of it."""
        for index, (kind, content) in enumerate(self.script.steps[number]):
            if kind == CODE:
                self._run(content, f"<text {number}.{index}>")
            elif kind == EXPECT:
                self._expect(json.loads(content))
            else:
                if kind == TEXT:  # a cell added among the exercises is no change to the case
                    self._refresh()
                self._tell(content)

    def _run(self, code: str, name: str) -> None:
        linecache.cache[name] = (len(code), None, code.splitlines(keepends=True), name)
        exec(compile(self._shell.transform_cell(code), name, "exec"), self._shell.user_ns)

    def _tell(self, text: str) -> None:
        self._outputs.append(_Output(lambda: narrate(text, self._values, self._changes)))

    def _expect(self, original: dict[str, Value]) -> None:
        self._results_differ = not all(_same(original.get(k), v) for k, v in self._values.items())
        # Added cells did no harm if all the original ones ran as well, with the same results.
        ran = set(map(digest, self._history()))
        if ran.issuperset(self.script.cells) and not self._results_differ:
            self._known |= ran
        self._refresh()

    def _hear(self, pairs: Iterable[tuple[str, Value]]) -> None:
        self._values.update(pairs)
        self._refresh()

    def _history(self) -> list[str]:
        return self._shell.history_manager.input_hist_raw[self._start :]

    def _refresh(self) -> None:
        parameters: dict[str, Any] = {}
        edited = False
        for source in self._history():
            if (assigned := _assignments(source)) and assigned.keys() <= self._defaults.keys():
                parameters |= assigned
            elif digest(source) not in self._known:
                edited = True
        changed = {k: v for k, v in parameters.items() if v != self._defaults[k]}
        other = edited or (self._results_differ and not changed)
        self._changes = Changes(changed, self.script.draws, other)
        for output in self._outputs:
            output.revise()

    def _skip_solution(self, lines: list[str]) -> list[str]:
        """Solutions were written for the original, and may fail or mislead on anything else."""
        is_solution = digest("".join(lines)) in self.script.solutions
        return ["pass\n"] if self._changes and is_solution else lines


class _Output:
    """Markdown on display, which is rewritten as the numbers that it needs arrive."""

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
    return both_nan or math.isclose(then, now, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)
