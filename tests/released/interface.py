"""What a program written against a release can see of it.

To record a new release, run this file with that release installed:
``python tests/released/interface.py > tests/released/<commit>.json``.
"""

import argparse
import contextlib
import inspect
import io
import json
import re
import tempfile
import warnings
from itertools import product
from pathlib import Path
from pkgutil import resolve_name

import nbformat
import numpy as np
import pandas as pd

import overdisp_core as od
from overdisp_core import cli, replication
from overdisp_core.replication.cases import cases_in
from overdisp_core.replication.notebooks import Job, load
from overdisp_core.replication.runner import run_one

HERE = Path(__file__).parent
RESULT_CLASSES = (
    "result.table.Table",
    "inference.common.Plottable",
    "inference.common.Test",
    "inference.many.Many",
    "inference.profile.Profile",
    "inference.resampling.Resampled",
    "inference.envelope.Envelope",
    "inference.frequencies.Rootogram",
    "inference.variance.MeanVariance",
    "inference.variance.BySize",
    "inference.mixing.Convexity",
    "inference.mixing.MixingDistribution",
    "inference.means.Means",
    "inference.added.AddedVariable",
)
# What a case study, a downloaded notebook, an assignment's key or a _config.yml imports.
IMPORTED = (
    "assignment.materials.source",
    "assignment.materials.write_handout",
    "assignment.secret.read_secret",
    "assignment.secret.stream",
    "assignment.students.checked",
    "cli.main",
    "publishing.citation_style.setup",
    "publishing.optional_sections.setup",
    "publishing.table_captions.setup",
    "replication.citation_style.setup",
    "replication.ledger.read_ledger",
    "replication.live.Page",
    "replication.narration.analysis",
    "replication.narration.formatted",
    "replication.r_folds.beside_r",
)


def signature(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def names():
    """Each public name, with its signature if users call it."""
    found = {}
    for module in (od, od.families, od.theory, od.plots, replication):
        for name in module.__all__:
            value = getattr(module, name)
            made_for_you = value is od.Fit or name.endswith(("Error", "Warning"))
            called = callable(value) and not made_for_you
            found[f"{module.__name__}.{name}"] = signature(value) if called else None
    for name in ("Fit", *RESULT_CLASSES):
        for member, value in inspect.getmembers(resolve_name(f"overdisp_core.{name}")):
            if not member.startswith("_"):
                key = f"overdisp_core.{name}.{member}"
                found[key] = signature(value) if callable(value) else None
    for name in IMPORTED:
        found[f"overdisp_core.{name}"] = signature(resolve_name(f"overdisp_core.{name}"))
    return found


def flags():
    """Each command's arguments, with how many values they take and their defaults."""
    commands = argparse.ArgumentParser().add_subparsers()
    return {
        f"{parser.prog.split()[-1]} {flag}": [action.nargs, repr(action.default)]
        for parser in (command.add(commands) for command in cli.COMMANDS)
        for action in parser._actions
        for flag in action.option_strings or [action.metavar or action.dest]
    }


def case_parameters():
    return {
        f"{case} {name}": repr(value)
        for case, path in cases_in().items()
        for name, value in load(path).defaults.items()
    }


def _command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert cli.main([str(a) for a in arguments]) == 0
    return out.getvalue()


def fit_json():
    with tempfile.TemporaryDirectory() as folder:
        od.load("biochemists").to_csv(file := Path(folder) / "a.csv", index=False)
        options = ["--family", "nb2", "--zero", "~mentor_articles", "--json"]
        return json.loads(_command("fit", file, "articles ~ sex + mentor_articles", *options))


def verify_json(case="coins.md", ledger="ledger.csv"):
    """A user's own case study and ledger, both in format 1."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "a.json"
        _command("verify", HERE / case, "--ledger", HERE / ledger, "--json", out)
        return {row["id"]: row for row in json.loads(out.read_text())}


def verify_json_2():
    """The same in format 2: a case with marks, and a ledger with ``tolerance_below``."""
    return verify_json("marked.md", "ledger_2.csv")


def _prose(notebook):
    """The words of a notebook that has been run, whether in cells or in their output."""
    texts = [cell.source for cell in notebook.cells if cell.cell_type == "markdown"]
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output for output in outputs if output.output_type == "error"]
    texts += [output.get("data", {}).get("text/markdown", "") for output in outputs]
    return " ".join(" ".join(texts).split())


def marked_passages():
    """Which passages of the case with marks are shown, in its own run and in others."""
    found = {}
    for options in ((), ("-p", "sign", "-1"), ("-p", "seed", "2")):
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder) / "marked.ipynb"
            _command("run", HERE / "marked.md", *options, "--out", folder)
            shown = re.findall(r"PASSAGE-\w+", _prose(nbformat.read(out, 4)))
            found[" ".join(options)] = shown
    return found


def stored_download():
    """What the pumps notebook, as fd86d3d offered it, says when run with another family."""
    job = Job("stored", nbformat.read(HERE / "pumps_download.json", 4))
    prose = _prose(run_one(job.changed({"family": "quasipoisson"})).notebook)
    return {"headings": re.findall(r"## (\w+)", prose), "quasi": "quasi-Poisson" in prose}


def _plain(value):
    if isinstance(value, pd.DataFrame | pd.Series):
        return {str(k): _plain(v) for k, v in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(v) for v in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not np.isfinite(value) else value


def results():
    """A spread of ordinary calls. This guards against change; other tests say what is right."""
    plates, seeds, pumps, people, wide = map(
        od.load, ("salmonella", "orobanche", "pumps", "biochemists", "seizures")
    )
    visits = wide.melt(["patient", "baseline"], ["y1", "y2", "y3", "y4"])
    people = people.assign(parent=people["articles"].index % 3 == 0)
    assay, trial = "colonies ~ dose + log(dose + 10)", "germinated ~ species * extract"
    papers = "articles ~ sex + mentor_articles"
    counts = ("poisson", "quasipoisson", "nb2", "nb1", "poisson-lognormal", "poisson-invgauss")
    counts += ("double-poisson", "genpoisson", "com-poisson")
    shares = ("binomial", "quasibinomial", "betabinomial", "logistic-normal", "double-binomial")
    fits = {family: od.fit(assay, plates, family) for family in counts}
    fits |= {family: od.fit(trial, seeds, family, trials="seeds") for family in shares}
    fits |= {m: od.fit(assay, plates, "nb2", m) for m in ("moments", "pl", "eql", "ql-ml")}
    fits |= {cov: od.fit(assay, plates, cov=cov) for cov in ("HC0", "HC1", "HC3", "stata", "nb2")}
    fits |= {
        "nb2 ml": (nb2 := od.fit(assay, plates, "nb2")),
        "cox-reid": od.fit(assay, plates, "nb2", correction="leverage"),
        "exposure": od.fit("failures ~ mode", pumps, "nb2", exposure="kilohours"),
        "offset": od.fit("failures ~ mode + offset(log(kilohours))", pumps),
        "weights": od.fit("mites ~ 1", od.load("mites"), "nb2", weights="leaves"),
        "cluster": od.fit("value ~ log(baseline)", visits, cluster="patient"),
        "group": od.fit("value ~ log(baseline)", visits, "poisson-lognormal", group="patient"),
        "zero": od.fit(papers, people, "nb2", zero="~ mentor_articles"),
        "hurdle": od.fit(papers, people, hurdle="~ sex"),
        "dispersion": od.fit(papers, people, "nb2", dispersion="~ sex"),
        "cbind": od.fit("cbind(germinated, seeds - germinated) ~ .", seeds, link="probit"),
    }
    for terms in (
        "parent * mentor_articles + I(mentor_articles > 5) + parent:sex + sex",
        "C(sex, contr.sum) + bs(mentor_articles, df=4) + C(parent)",
        "0 + sex + poly(mentor_articles, 2) + C(mentor_articles // 30, Treatment(1))",
        "scale(mentor_articles) + I(mentor_articles^2) + {np.sqrt(mentor_articles)}",
        "cr(mentor_articles, df=3, constraints='center') + Q('sex')",
    ):
        fits[terms] = od.fit(f"articles ~ {terms}", people)
    found = {
        name: [f.formula, f.tidy(), f.llf, f.aic, f.df_resid, f.deviance, f.dispersion_table()]
        for name, f in fits.items()
    }
    tables = {
        "anova": od.anova(nb2),
        "anova F": od.anova(fits["quasibinomial"]),
        "anova refit": od.anova(fits["betabinomial"], dispersion="refit"),
        "lr_test": od.lr_test(nb2),
        "wald_test": od.wald_test(nb2),
        "score_test": od.score_test(nb2, adjusted=True),
        "goodness_of_fit": od.goodness_of_fit(fits["poisson"]),
        "compare": od.compare(fits["poisson"], nb2),
        "qaic": od.qaic(fits["poisson"]),
        "ratios": od.ratios(nb2),
        "margins": od.margins(fits["zero"]),
        "bootstrap": od.bootstrap(nb2, 50, seed=1),
        "jackknife": od.jackknife(nb2),
        "envelope": od.envelope(nb2, 19, seed=1),
        "rootogram": od.rootogram(fits["weights"]),
        "mean_variance": od.mean_variance(nb2),
        "residuals_by_size": od.residuals_by_size(fits["betabinomial"]),
        "fit_many": od.fit_many("~ log(baseline)", wide, ["y1", "y2"], "nb2"),
    }
    found |= {name: result.table for name, result in tables.items()}
    found |= {
        "anova pl": od.anova(fits["pl"]).table[["df", "statistic"]],
        "profile": [od.profile(nb2, name).conf_int() for name in ("dose", "dispersion")],
        "confidence": fits["exposure"].predict(pumps[:3], interval="confidence"),
        "prediction": fits["betabinomial"].predict(seeds[:3], interval="prediction"),
        "link": fits["offset"].predict(pumps[:3], kind="link"),
        "group_effects": od.group_effects(fits["group"])[:3],
        "residuals": nb2.residuals("quantile", seed=1)[:3],
        "simulate": nb2.simulate(2, seed=1)[:3],
    }
    return {name: _plain(value) for name, value in found.items()}


def _or_refusal(function, *arguments):
    try:
        with warnings.catch_warnings(action="ignore", category=od.OverdispWarning):
            return function(*arguments)
    except od.InputError:
        return "refused"


def _tests_of(formula, smaller, term, data, options):
    """Each test's and profile's numbers for one analysis, with the name of the statistic."""
    fit, null = (od.fit(f, data, **options) for f in (formula, smaller))

    def test(result):
        return [str(result).partition("\n")[0], _plain(result.table)]

    calls = {
        "estimates": lambda: _plain([fit.params, fit.bse, fit.dispersion_table(), fit.quasi_llf]),
        "anova": lambda: test(od.anova(fit)),
        "anova of two": lambda: test(od.anova(null, fit)),
        "anova refit": lambda: test(od.anova(fit, dispersion="refit")),
        "lr_test": lambda: test(od.lr_test(fit)),
        "lr_test of two": lambda: test(od.lr_test(null, fit)),
        "profile": lambda: _plain(od.profile(fit, term).conf_int()),
        "profile of dispersion": lambda: _plain(od.profile(fit, "dispersion").conf_int()),
    }
    return {name: _or_refusal(call) for name, call in calls.items()}


def tests_by_method():
    """`anova`, `lr_test` and `profile` over method, covariance and correction."""
    assay = ("colonies ~ dose + log(dose + 10)", "colonies ~ dose", "dose", od.load("salmonella"))
    seeds = od.load("orobanche").assign(x=lambda d: 1.0 * (d["extract"] == "bean"))
    trial = ("germinated ~ species + x", "germinated ~ species", "x", seeds)
    methods = {name: name for name in ("ml", "moments", "pl", "eql", "quadratic", "ql-ml")}
    methods |= {f"eql {form}": od.EQL(form=form) for form in ("i", "iii")}
    methods |= {"eql moments": od.EQL(equation="moments")}
    corrections = {name: {"correction": name} for name in ("none", "df", "leverage")}
    corrections["small_sample"] = {"small_sample": True}
    studies = {"nb2": assay, "quasipoisson": assay, "betabinomial": trial}
    found = {}
    for family, method, cov, correction in product(studies, methods, (None, "HC0"), corrections):
        options = {"family": family, "method": methods[method], "cov": cov}
        options |= corrections[correction] | ({"trials": "seeds"} if family[0] == "b" else {})
        key = f"{family}, {method}, {cov}, {correction}"
        found[key] = _or_refusal(_tests_of, *studies[family], options)
    return found


PARTS = (names, flags, case_parameters, fit_json, results, tests_by_method)
NEED_A_KERNEL = (verify_json, verify_json_2, marked_passages, stored_download)

if __name__ == "__main__":
    parts = {part.__name__: part() for part in (*PARTS, *NEED_A_KERNEL)}
    lines = (
        f'"{name}": {{\n' + ",\n".join(json.dumps({k: v})[1:-1] for k, v in part.items()) + "\n}"
        for name, part in parts.items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
