"""How a notebook hands its numbers to the ledger and to its own prose.

Each call leaves one invisible output, with the numbers in its metadata.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

from overdisp_core.errors import InputError

_KEY = "overdisp"
Value = float | int | str
# Told of each call's names and values, so that a running notebook can put them into its own text.
listeners: list[Callable[[list[tuple[str, Value]]], None]] = []


class Entry(NamedTuple):
    """One named value; `published` says that the ledger must know it."""

    name: str
    value: Value
    published: bool


def record(*args: Any, **values: Any) -> None:
    """Hand numbers to the ledger. The prose may quote them too.

    Parameters
    ----------
    *args
        An optional name, then an optional value: a number, or a dict, Series or DataFrame of
        numbers, nested to any depth. Labels extend the name, joined by dots.
    **values
        More values, each extending the name by its keyword.

    Notes
    -----
    In the case ``pumps``, ``record("ml", k=0.8, coef=fit.params)`` gives the ids ``pumps.ml.k``,
    ``pumps.ml.coef.intercept`` and so on. Labels are put in lower case, ``log(age)`` becomes
    ``log_age``, and ``C(age)[T.55-59]`` becomes ``age_55-59``.
    """
    _publish(args, values, published=True)


def quote(*args: Any, **values: Any) -> None:
    """Hand numbers or words to the prose alone. The arguments are those of `record`."""
    _publish(args, values, published=False)


def take_entries(notebook: Any) -> list[Entry]:
    """Remove the recorder's outputs from an executed notebook and return what they held."""
    entries = []
    for cell in notebook.cells:
        for output in list(cell.get("outputs", ())):
            if held := output.get("metadata", {}).get(_KEY):
                entries += [Entry(*entry) for entry in json.loads(held)]
                cell.outputs.remove(output)
    return entries


def _publish(args: tuple[Any, ...], values: Mapping[str, Any], published: bool) -> None:
    from IPython.display import publish_display_data

    named = bool(args) and isinstance(args[0], str)
    path, unnamed = ((args[0],), args[1:]) if named else ((), args)
    pairs = [pair for value in (*unnamed, values) for pair in _flatten(path, value)]
    if not pairs or not all(name for name, _ in pairs):
        raise InputError('give a name and a value, as in record("ml.alpha", 0.05)')
    for name, value in pairs:
        if published and isinstance(value, str):
            raise InputError(f"{name} is text, and the ledger takes only numbers")
    # As text, because a notebook's own JSON cannot hold NaN or infinity.
    held = json.dumps([Entry(name, value, published) for name, value in pairs])
    publish_display_data({}, metadata={_KEY: held})
    for listener in listeners:
        listener(pairs)


def _flatten(path: tuple[str, ...], value: Any) -> Iterator[tuple[str, Value]]:
    name = ".".join(path)
    if hasattr(value, "columns"):
        value = value.to_dict(orient="index")
    if hasattr(value, "items"):
        for label, item in value.items():
            labels = label if isinstance(label, tuple) else (label,)
            yield from _flatten((*path, *map(_slug, labels)), item)
        return
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, str):
        yield name, value
    elif isinstance(value, Real):
        yield name, int(value) if isinstance(value, Integral) else float(value)
    else:
        kind = type(value).__name__
        raise InputError(f"{name} must be a number, dict, Series or DataFrame, not {kind}")


def _slug(label: Any) -> str:
    text = re.sub(r"\bC\((\w+)[^\[]*\)(?=\[)", r"\1", str(label)).replace("[T.", "[")
    return re.sub(r"[^\w.-]+", "_", text).strip("_").lower()
