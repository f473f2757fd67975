"""Greek letters and mathematical signs for an output that lacks them."""

import re
import unicodedata

_SPELLINGS = dict(
    re.findall(
        r"(.):(\S+)",
        "α:alpha β:beta δ:delta θ:theta μ:mu ν:nu π:pi ρ:rho σ:sigma φ:phi χ:chi ω:omega "
        "²:^2 ᵖ:^p ᵇ:^b −:- –:- ×:x ∞:inf ≥:>= ≤:<= ½:(1/2)",
    )
)
_JUXTAPOSED = re.compile(r"(?<=[αφμπρ])(?=[μπm])|(?<=\bm)(?=π)|(?<=\bc)(?=μ)|(?<=[₁₂])(?=μ)")


def spelt(text: str, encoding: str) -> str:
    """The text in characters that the encoding has. The columns of a table stay in line."""

    def fits(piece: str) -> bool:
        return piece.encode(encoding, "ignore").decode(encoding) == piece

    def character(c: str) -> str:
        bare = unicodedata.normalize("NFKD", c).encode("ascii", "ignore").decode()
        return c if fits(c) else _SPELLINGS.get(c) or bare or ascii(c)[1:-1]

    def words(old: str) -> str:
        return old if fits(old) else "".join(map(character, _JUXTAPOSED.sub(" ", old)))

    def line(old: str) -> str:
        if row := re.fullmatch(r"(\S.*?)( {2,})(.*)", old):
            return f"{words(row[1])} ".ljust(row.end(2)) + words(row[3])
        return words(old)

    return "\n".join(map(line, text.split("\n")))
