"""Tables of printed against computed values. Text from the ledger is always escaped."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from html import escape

from overdisp_core.publishing.citations import cite
from overdisp_core.replication.ledger import DISAGREEMENTS, VERDICTS, Check


def published_section(checks: Sequence[Check]) -> str:
    """The last section of a case: a sentence on the outcome, and the folded table."""
    counts = Counter(map(_outcome, checks))
    phrases = {
        "exact": "agree to the last printed digit",
        "close": "agree up to the source's rounding or precision",
        "simulated": "agree within sampling error",
        "erratum": "differ, for a known reason",
        "open": "differ, for a reason unknown",
        "FAILS": "**fail the check**",
    }
    rows = [f"| {phrase} | {counts[key]} |" for key, phrase in phrases.items() if counts[key]]
    table = "\n".join(["| Numbers that | Count |", "|:--|--:|", *rows])
    return (
        "## Against the published numbers\n\n"
        f"The numbers computed above were compared with those in print.\n\n{table}\n\n"
        '<details class="published"><summary>Printed against computed values</summary>\n'
        f"{comparison(checks)}\n</details>\n"
    )


def comparison(checks: Sequence[Check]) -> str:
    """An HTML table with a row for each check, and each distinct note once beneath it."""
    notes: dict[str, int] = {}
    lines, place = [], None
    for check in checks:
        row = check.row
        here = f"{cite(row.source)}, {row.where}".strip(", ") if row else "Not in the ledger"
        if here and here != place:
            lines.append(f'<tr class="place"><th colspan="4">{_text(place := here)}</th></tr>')
        outcome = _outcome(check)
        mark = ""
        if row and row.note:
            mark = f"<sup>{notes.setdefault(row.note, len(notes) + 1)}</sup>"
        name = _text(check.id.partition(".")[2]).replace(".", ".<wbr>")
        cells = [name, _number(row.printed if row else ""), _computed(check), outcome + mark]
        kind = "differs" if outcome in (*DISAGREEMENTS, "FAILS") else "agrees"
        lines.append(f'<tr class="{kind}">{_cells("td", cells)}</tr>')
    head = _cells("th", ["Quantity", "Printed", "Computed", "Verdict"])
    footnotes = "".join(f"<li>{_text(note)}</li>" for note in notes)
    return _table("comparison", head, lines, f"<ol>{footnotes}</ol>" if notes else "")


def totals(checks: Iterable[Check], by: str) -> str:
    """An HTML table that counts the verdicts for each "case" or each "source"."""
    groups: dict[str, Counter[str]] = defaultdict(Counter)
    for check in checks:
        if check.row:
            groups[check.row.source if by == "source" else check.row.case][_outcome(check)] += 1
    total = sum(groups.values(), Counter[str]())
    columns = [*VERDICTS, *(["FAILS"] if total["FAILS"] else [])]

    def line(label: str, counts: Counter[str]) -> str:
        numbers = [f"{n:,}" if n else "" for n in (*(counts[c] for c in columns), counts.total())]
        return f"<tr>{_cells('td', [label, *numbers])}</tr>"

    def label(name: str) -> str:
        text = _text(name)
        return _text(cite(name)) if by == "source" else f'<a href="../cases/{text}.html">{text}</a>'

    lines = [line(label(name), counts) for name, counts in groups.items()]
    head = _cells("th", [_text(by.capitalize()), *columns, "All"])
    return _table("totals", head, [*lines, line("All", total)])


def _outcome(check: Check) -> str:
    return check.row.verdict if check.row and check.passed else "FAILS"


def _computed(check: Check) -> str:
    """The computed value, to one more decimal place than was printed."""
    if check.computed is None:
        return "missing"
    if check.row is None:
        return _number(f"{check.computed:.6g}")
    places = 1 - int(Decimal(check.row.printed).as_tuple().exponent)
    return _number(f"{check.computed:.{min(max(places, 0), 17)}f}")


def _table(kind: str, head: str, lines: list[str], after: str = "") -> str:
    body = "\n".join(lines)
    return (
        f'<div class="ledger {kind} mathjax_ignore"><table class="table">\n'
        f"<thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody></table>{after}</div>"
    )


def _cells(tag: str, cells: Iterable[str]) -> str:
    return "".join(f"<{tag}>{cell}</{tag}>" for cell in cells)


def _number(text: str) -> str:
    return _text(text).replace("-", "−")


def _text(text: str) -> str:
    # On one line, since a blank line would end the HTML block and let Markdown back in.
    return escape(" ".join(text.split())).replace("`", "&#96;")
