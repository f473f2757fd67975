"""``overdisp report``. Most tests leave out the pictures and envelopes, which take seconds."""

import base64
import json
import signal
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import overdisp_core as od
from overdisp_core.tools.cli import main
from overdisp_core.tools.report import analysis as analysis_module
from overdisp_core.tools.report import conclusions, figures, page
from overdisp_core.tools.report.analysis import Analysis

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
HARD = Path(__file__).parents[2] / "hard"
CASES = {case["kind"]: case for case in json.loads((HARD / "expected.json").read_text())}

RESPONSE = r"$\nosuch$ <b>n</b> & 数"
EXPOSURE = '"; raise SystemExit #\\ {x}'
LEVELS = ["<script>alert(1)</script>", "<img src=absent.png>", r"$\frac$ {{7*7}} *a*"]


def hard(kind):
    case = CASES[kind]
    options = {key: case[key] for key in ("trials", "exposure", "weights") if case[key]}
    return Analysis(pd.read_csv(HARD / case["file"]), case["formula"], options)


def verdicts(analysis):
    return {claim.name: claim.verdict for claim in conclusions.claims(analysis)}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The report on a file whose names and cells look like HTML, LaTeX and Python."""
    folder = tmp_path_factory.mktemp("report")
    y = od.load("salmonella")["colonies"]
    table = pd.DataFrame({RESPONSE: y, "kind": np.repeat(LEVELS, 6), EXPOSURE: 2.0})
    table.to_csv(file := folder / "a&b {c}.csv", index=False)
    before, out = file.read_bytes(), folder / "new" / "report.html"
    flags = ["--exposure", EXPOSURE, "--samples", "39", "-o", str(out)]
    assert main(["report", str(file), f"`{RESPONSE}` ~ kind", *flags]) == 0
    assert file.read_bytes() == before
    assert list(out.parent.iterdir()) == [out]
    return out


def test_names_and_cells_stay_text(written):
    soup = BeautifulSoup(written.read_text(encoding="utf-8"), "html.parser")
    assert all(text in soup.get_text() for text in (RESPONSE, EXPOSURE, *LEVELS, "a&b {c}.csv"))
    assert not soup.select("script, link, iframe, [href]")
    pictures = [base64.b64decode(image["src"].partition(",")[2]) for image in soup("img")]
    assert RESPONSE in "".join(ElementTree.fromstring(pictures[0]).itertext())
    assert len(pictures) == len(soup("figure"))


def test_the_code_on_the_page_gives_the_numbers_on_the_page(written, monkeypatch, capsys):
    soup, names = BeautifulSoup(written.read_text(encoding="utf-8"), "html.parser"), {}
    monkeypatch.chdir(written.parents[1])
    exec(soup.pre.get_text(), names)
    assert BeautifulSoup(names["fit"]._repr_html_(), "html.parser").get_text() in soup.get_text()
    assert "Estimated means" in capsys.readouterr().out


def test_the_page_stands_alone_and_fits_a_phone(written, browser):
    tab, requests = browser.new_page(viewport={"width": 390, "height": 800}), []
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto(written.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [written.as_uri()]
    assert tab.evaluate("[...document.images].every(i => i.naturalWidth > 0 && i.alt)")
    assert tab.evaluate("document.documentElement.scrollWidth") == 390


@pytest.mark.parametrize("kind", CASES)
def test_every_hard_case_has_its_conclusions(kind, in_words):
    analysis = hard(kind)
    soup = in_words(analysis)
    assert analysis.best in analysis.kept
    assert soup.select(".brief ul:not(.cautions) li") or not analysis.design.specification.uses
    words = soup.get_text(" ")
    assert not {"nan", "None", "inf"} & set(words.split())
    assert "Error:" not in words


@pytest.mark.parametrize(
    ("kind", "best", "absent"),
    [
        ("nb2_underdispersed", "COM-Poisson", "Poisson-lognormal"),
        ("pln_large_sigma", "Poisson-lognormal", "COM-Poisson"),
        ("poisson_huge_counts", "Poisson", "COM-Poisson"),
        ("bb_rho_zero", "double binomial", "logistic-normal"),
        ("bb_bernoulli", "binomial", "beta-binomial"),
    ],
)
def test_the_models_suit_the_data(kind, best, absent):
    analysis = hard(kind)
    assert analysis.best == best
    assert absent not in analysis.fits


def test_extra_zeros_are_found():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"y": rng.poisson(6, 200) * (rng.random(200) < 0.7)})
    assert Analysis(table, "y ~ 1", {}).best == "zero-inflated Poisson"


def test_clusters_bring_a_random_intercept_and_robust_errors():
    visits = od.load("seizures").melt(["patient", "treatment"], ["y1", "y2", "y3", "y4"])
    analysis = Analysis(visits.drop(columns="variable"), "value ~ .", {}, cluster="patient")
    assert analysis.chosen.random
    assert analysis.chosen.options["family"] == "nb2"
    assert "cluster sandwich" in str(analysis.fits["NB2"])
    assert list(analysis.base.params.index) == ["Intercept", "treatment[T.progabide]"]
    assert "Poisson" in analysis.set_aside


def test_an_interaction_is_tested_apart_from_the_average_effects():
    analysis = Analysis(od.load("orobanche"), "germinated ~ species * extract", {"trials": "seeds"})
    found = verdicts(analysis)
    assert found["extract = cucumber rather than bean (on average)"] == conclusions.POSITIVE
    # The binomial fit finds the interaction, and the models corrected for 21 plates do not.
    *_, interaction = conclusions.claims(analysis)
    assert interaction.name == "the interaction of species and extract"
    assert interaction.naive["p"] < 0.05 < interaction.results["p"].min()
    assert {"beta-binomial", "binomial with sandwich"} <= set(analysis.corrected)


def test_a_model_that_cannot_be_fitted_is_reported(monkeypatch, in_words):
    def fit(*args, family=None, real=od.fit, **options):
        if family == "nb1":
            raise od.ConvergenceError("It went astray.")
        return real(*args, family=family, **options)

    monkeypatch.setattr(od, "fit", fit)
    analysis = Analysis(od.load("fabric"), "faults ~ log(length)", {})
    words = in_words(analysis).get_text()
    assert "NB1: It went astray." in words
    assert "NB1 could not be fitted; the table of models says why." in words
    assert list(verdicts(analysis).values()) == [conclusions.POSITIVE]


def test_a_picture_or_means_that_fail_cost_only_themselves(monkeypatch):
    def refuse(*_, **__):
        raise od.InputError("<b>No</b>.")

    monkeypatch.setattr(od, "means", refuse)
    monkeypatch.setattr(figures, "histogram", refuse)
    analysis = Analysis(od.load("fabric"), "faults ~ log(length)", {}, samples=39)
    analysis.envelopes["Poisson"].failed = 3
    markup = page.make_page(analysis, Path("fabric.csv"), {}, [])
    words = BeautifulSoup(markup, "html.parser").get_text()
    assert "No means for length: <b>No</b>." in words
    assert words.count("This could not be drawn: <b>No</b>.") == 1
    assert "3 samples could not be refitted." in words


@pytest.mark.parametrize(
    ("best", "zero", "chances"),
    [
        ("hurdle Poisson", "a zero", "20.0% to 80.0%"),
        # 1 - mean/λ, where λ = 5.985 gives the positive counts their mean of 6
        ("zero-inflated Poisson with covariates", "an extra zero", "19.8% to 79.9%"),
    ],
)
def test_the_zero_part_is_named_for_what_it_models(in_words, best, zero, chances):
    y = [0] * 10 + [5, 7] * 20 + [0] * 40 + [5, 7] * 5
    analysis = Analysis(pd.DataFrame({"x": np.repeat([0, 1], 50), "y": y}), "y ~ x", {})
    analysis.best = best  # the two fit equally well
    words = in_words(analysis).get_text()
    assert f"the chance ω of {zero}." in words
    assert f"the chance of {zero} goes from {chances}." in words


@pytest.mark.parametrize(("options", "rows"), [({}, 30), ({"weights": "w"}, 15)])
def test_envelopes_of_a_large_table_use_a_sample(monkeypatch, options, rows):
    """With the weights a slow family is chosen, which halves the sample."""
    monkeypatch.setattr(analysis_module, "ENVELOPE_ROWS", 30)
    table = pd.DataFrame({"y": np.random.default_rng(1).poisson(4, 200), "w": 10**7})
    envelope = Analysis(table, "y ~ 1", options, samples=39).envelopes["Poisson"]
    assert len(envelope.table) == rows


def test_a_slow_envelope_is_left_to_the_reader(monkeypatch):
    monkeypatch.setattr(analysis_module, "_MOST_WORK", 100)
    table = pd.DataFrame({"g": np.repeat(range(30), 3)})
    table["y"] = np.random.default_rng(1).poisson(10 + 2 * table["g"])
    analysis = Analysis(table, "y ~ 1", {}, "g", samples=39)
    assert "od.envelope(fit)" in analysis.envelopes[analysis.best]


@pytest.fixture
def earlier(root, tmp_path, monkeypatch):
    """A folder with data and an earlier report, which a test must leave as it found them."""
    monkeypatch.chdir(tmp_path)
    files = {"pumps.csv": (root / "data/pumps.csv").read_bytes(), "out.html": b"earlier"}
    for name, content in files.items():
        Path(name).write_bytes(content)
    yield ["report", "pumps.csv", "failures ~ mode", "-o", "out.html"]
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == files


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--trials", "tries"], "Unknown column 'tries'"),
        (["--cluster", "plant"], "Unknown column 'plant'"),
        (["--trials", "2"], "exceeds the number of trials"),
        (["--samples", "3"], "replicates"),
        (["--seed", "-1"], "seed"),
        (["-o", "pumps.csv"], "would replace the data"),
        (["-o", "new/../pumps.csv"], "would replace the data"),
        (["-o", "."], "is a folder"),
        (["-o", "out.html/page.html"], "out.html"),
    ],
)
def test_bad_input_fails_before_the_long_work(overdisp, earlier, monkeypatch, flags, words):
    monkeypatch.setattr(page, "make_page", lambda *_: pytest.fail("the page was begun"))
    status, out, err = overdisp(*earlier, *flags)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


def test_a_failed_run_spares_the_earlier_report(overdisp, earlier, monkeypatch):
    monkeypatch.setattr(figures, "svg", lambda *_: 1 / 0)
    status, _, err = overdisp(*earlier)
    assert (status, err) == (2, "overdisp: The report could not be made: division by zero\n")


def test_an_interrupted_run_spares_the_earlier_report(overdisp, earlier, monkeypatch):
    monkeypatch.setattr(od, "envelope", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert overdisp(*earlier) == (130, "", "overdisp: interrupted\n")


def test_a_warning_about_the_file_is_on_the_page_without_its_folder(overdisp, tmp_path):
    (file := tmp_path / "a.csv").write_text("plot,y\na,4\nb,9\nc,2\nd,7\nTotal,22\n")
    status, _, err = overdisp("report", file, "y ~ 1", "--samples", "39", "-o", tmp_path / "a.html")
    text = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert (status, err.count("\n")) == (0, 1)
    assert "Caution: Row 5, with the label 'Total'" in BeautifulSoup(text, "html.parser").get_text()
    assert tmp_path.name not in text
