"""``overdisp fit``."""

import inspect
import json
import os
import subprocess
import sys
from argparse import ArgumentParser

import pandas as pd
import pytest

import overdisp_core as od
from overdisp_core.models.registry import FAMILIES
from overdisp_core.tools.cli import fit as command
from overdisp_core.tools.cli.console import spelt

COMMAND = [sys.executable, "-m", "overdisp_core.tools.cli"]
FABRIC = ("fabric", "faults ~ log(length)")
PUPS = ("rat_pups", "cbind(alive_day21, alive_day4 - alive_day21) ~ diet")
PUMPS = ["data/pumps.csv", "failures ~ mode", "--exposure", "kilohours", "--family", "nb2"]


@pytest.fixture(autouse=True)
def _in_the_clone(root, monkeypatch):
    monkeypatch.chdir(root)


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def parser():
    return command.add(ArgumentParser().add_subparsers())


def test_every_option_of_fit_and_read_table_has_a_flag():
    names = {*inspect.signature(od.fit).parameters, *inspect.signature(od.read_table).parameters}
    assert names - set(vars(parser().parse_args(["a", "b"]))) == {"data", "path"}


def test_the_help_names_every_family_in_ascii():
    assert all(name in command._FAMILIES for name in FAMILIES)
    assert parser().format_help().isascii()


def test_the_help_loads_nothing_heavy():
    code = "import sys, overdisp_core.tools.cli; print({'numpy', 'papermill'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("case", "flags", "options"),
    [
        (FABRIC, "", {}),
        (FABRIC, "--family nb2 --dispersion 0.2", {"family": "nb2", "dispersion": 0.2}),
        (FABRIC, "--family nbp --power 1.5", {"family": od.families.NegativeBinomial(power=1.5)}),
        (FABRIC, "--family power --power 1", {"family": od.families.PowerVariance(power=1)}),
        (FABRIC, "--family nbp --power estimate", {"family": "nbp"}),
        (FABRIC, "--family poisson-npml --points 2", {"family": od.families.PoissonNPML(points=2)}),
        (
            FABRIC,
            "--family poisson-lognormal --nodes 3",
            {"family": od.families.PoissonLognormal(nodes=3)},
        ),
        (
            FABRIC,
            "--family nb2 --method eql --eql-form i --correction df",
            {"family": "nb2", "method": od.EQL(form="i"), "correction": "df"},
        ),
        (FABRIC, "--exposure 10 --cov HC3", {"exposure": 10, "cov": "HC3"}),
        (
            PUPS,
            "--family betabinomial --negative --link probit",
            {"family": od.families.BetaBinomial(negative=True), "link": "probit"},
        ),
    ],
)
def test_the_numbers_are_those_of_fit(overdisp, case, flags, options):
    name, formula = case
    status, out, _ = overdisp("fit", f"data/{name}.csv", formula, "--json", *flags.split())
    found, fit = strict(out), od.fit(formula, od.load(name), **options)
    assert (status, found["format_version"], found["flags"]) == (0, 1, list(fit.flags))
    assert found["params"] == pytest.approx(fit.params.to_dict())
    assert found["bse"] == pytest.approx(fit.bse.to_dict())
    for key in ("dispersion", "llf", "nobs"):
        assert found[key] == pytest.approx(getattr(fit, key))


def test_regressions_for_the_dispersion_and_the_zeros(overdisp):
    flags = ["--family", "nb2", "--dispersion", "~ sex", "--hurdle", "~ married", "--json"]
    found = strict(overdisp("fit", "data/biochemists.csv", "articles ~ sex", *flags)[1])
    assert found["dispersion"] is None
    assert list(found["dispersion_model"]) == ["Intercept", "sex[T.male]"]
    assert found["zero_model"]["Intercept"]["se"] > 0


def test_a_warning_is_one_line_and_nan_is_null(overdisp):
    status, out, err = overdisp("fit", "tests/hard/nb2_zero_level.csv", "y ~ x + g", "--json")
    found = strict(out)
    assert (status, found["flags"], found["params"]["g[T.c]"]) == (0, ["separation"], None)
    assert err == f"overdisp: warning: {found['warnings'][0]}\n"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.csv", "y ~ x"], "no such file"),
        (["data/pumps.csv", "failure ~ mode"], "Did you mean 'failures'"),
        ([*PUMPS, "--family", "nb3"], "Unknown family"),
        ([*PUMPS, "--family", "binomial"], "For counts out of several, give --trials"),
        ([*PUMPS, "--points", "2"], "--points needs --family poisson-npml"),
        ([*PUMPS, "--family", "nbp", "--power", "two"], "--power: give a number"),
        ([*PUMPS, "--eql-form", "i"], "needs --method eql"),
        ([*PUMPS, "--dispersion", "-1"], "cannot have"),
        ([*PUMPS, "--dispersion", "nan"], "cannot have"),
        ([*PUMPS, "--sheet", "2"], "does not apply"),
    ],
)
def test_an_error_is_one_line(overdisp, arguments, words):
    status, out, err = overdisp("fit", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


def test_options_for_reading_and_rows_counted_from_one(overdisp, tmp_path):
    file = tmp_path / "counts.txt"
    file.write_text("y:x\n3:1\n-5:2\n4:3\n")
    assert "negative in row 2 " in overdisp("fit", file, "y ~ x", "--sep", ":")[2]


@pytest.mark.parametrize(
    ("encoding", "variables"),
    [
        pytest.param(
            "ascii",
            {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
            marks=pytest.mark.skipif(sys.platform == "win32", reason="Windows ignores LC_ALL"),
        ),
        ("cp1252", {"PYTHONIOENCODING": "cp1252"}),
    ],
)
def test_a_terminal_without_greek(tmp_path, encoding, variables):
    file = tmp_path / "tissu.csv"
    od.load("fabric").set_axis(["longueur", "défauts"], axis=1).to_csv(file, index=False)
    arguments = [*COMMAND, "fit", file, "défauts ~ log(longueur)", "--family", "nb2"]
    env = {k: v for k, v in os.environ.items() if k != "PYTHONIOENCODING"} | variables
    result = subprocess.run(arguments, capture_output=True, env=env)
    assert (result.returncode, result.stderr) == (0, b"")
    assert "mu + alpha mu" in result.stdout.decode(encoding)


def test_spelling_keeps_columns_in_line():
    table = str(pd.DataFrame({"se": [1.5, 2.5]}, ["Intercept", "α"]))
    assert len(set(map(len, spelt(table, "ascii").split("\n")))) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="Windows reports a closed pipe otherwise")
def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run([*COMMAND, "fit", *PUMPS], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")
