"""The authors and year behind a key of the book's bibliography."""

from functools import cache

from pybtex.database import parse_file
from pybtex.richtext import Text

from overdisp_core.replication.files import bundled


def cite(key: str, form: str = "{authors} ({year})") -> str:
    """A citation in words. A key that the bibliography lacks stands for itself."""
    work = _bibliography().get(key)
    return form.format(**work) if work else key


@cache
def _bibliography() -> dict[str, dict[str, str]]:
    works = {}
    for key, entry in parse_file(str(bundled("book/references.bib"))).entries.items():
        people = entry.persons.get("author", [])
        names = [Text.from_latex(" ".join(p.last_names)).render_as("text") for p in people]
        authors = f"{names[0]} et al." if len(names) > 2 else " and ".join(names)
        works[key] = {"authors": authors or key, "year": entry.fields.get("year", "n.d.")}
    return works
