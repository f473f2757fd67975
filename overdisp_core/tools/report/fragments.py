"""Pieces of HTML. Text is escaped on its way in, so a cell or a name is never markup."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from html import escape

_MOST_ROWS = 200


@dataclass(frozen=True)
class Html:
    """Markup that a notebook displays as it is."""

    markup: str

    def _repr_html_(self) -> str:
        return self.markup


def tag(name: str, *content: Html | str, **attributes: str) -> Html:
    """An element. Write its class as ``class_``."""
    options = "".join(f' {k.rstrip("_")}="{escape(v)}"' for k, v in attributes.items() if v)
    inside = "".join(c.markup if isinstance(c, Html) else escape(c) for c in content)
    return Html(f"<{name}{options}>" + ("" if name == "img" else f"{inside}</{name}>"))


def note(*sentences: str) -> Html:
    """Small print."""
    return tag("p", " ".join(filter(None, sentences)), class_="note")


def points(items: Iterable[tuple[str, str]], style: str = "") -> Html:
    """A list of sentences, each led by a few words in bold."""
    entries = (tag("li", tag("strong", f"{lead}: "), sentence) for lead, sentence in items)
    return tag("ul", *entries, class_=style)


def table(
    head: Sequence[str], rows: Sequence[Sequence[Html | str]], words: Collection[int] = ()
) -> Html:
    """A table whose first column names the rows. The columns in `words` hold no numbers."""

    def row(cells: Sequence[Html | str], kind: str) -> Html:
        styles = ("words" * (j == 0 or j in words) for j in range(len(cells)))
        each = zip(cells, styles, strict=True)
        return tag("tr", *(tag(kind if j else "th", c, class_=s) for j, (c, s) in enumerate(each)))

    body = tag("tbody", *(row(cells, "td") for cells in rows[:_MOST_ROWS]))
    cut = [note(f"The first {_MOST_ROWS} of {len(rows):,} rows.")] * (len(rows) > _MOST_ROWS)
    return tag("div", tag("table", tag("thead", row(head, "th")), body), *cut, class_="scroll")
