"""A method lives in its own file, which points to the book, and nothing else knows its name."""

import re
from pathlib import Path

import pytest
from samples import TESTS, sample
from scipy import optimize

import overdisp_core as od
from overdisp_core.methods import METHODS
from overdisp_core.methods.moments import Moments

PACKAGE = Path(od.__file__).parent


class HalfTheSquares(Moments):
    method = "halves"
    phrase = dispersion_by = "half the squares"

    def square(self, data, eta):
        return super().square(data, eta) / 2


def test_a_new_method_needs_one_class_and_one_entry(monkeypatch):
    monkeypatch.setitem(METHODS, "halves", HalfTheSquares)
    table = sample(False)
    fit = od.fit("y ~ x", table, "nb2", "halves")
    y, mu = table["y"], fit.fittedvalues
    root = optimize.brentq(lambda a: ((y - mu) ** 2 / (mu + a * mu**2)).sum() / 2 - 58, 0, 9)
    assert fit.dispersion == pytest.approx(root)
    assert "dispersion by half the squares" in str(fit)
    assert od.anova(fit).table["df"].tolist() == [1]
    many = od.fit_many("~ x", table, ["y"], "nb2", "halves")
    assert many.dispersion["y"] == pytest.approx(root)


def test_the_equations_that_the_code_cites_are_in_the_book():
    def labels(files, pattern):
        return {k for file in files for k in re.findall(pattern, file.read_text(encoding="utf-8"))}

    cited = labels(PACKAGE.rglob("methods/*.py"), r"\beq(?:-\w+)+")
    assert len(cited) > 10
    assert cited <= labels(TESTS.parent.glob("book/foundations/*.md"), r"\$\$ \((eq-[\w-]+)\)")


def test_the_statistics_never_compare_a_methods_name():
    compared = re.compile(r"(?<!args)\.method (==|!=|in|not in) ")
    files = PACKAGE.rglob("*.py")
    assert [file.name for file in files if compared.search(file.read_text(encoding="utf-8"))] == []
