"""Every case study on inputs whose truth is known, and is not the original's."""

import re

import numpy as np
import pytest
from scenarios import MAKERS, TRUTHS, read, table

import overdisp_core as od
from overdisp_core.replication.cases import cases_in
from overdisp_core.replication.notebooks import load
from overdisp_core.replication.passages import MARK

pytestmark = pytest.mark.book

# What the report must say for no effect, a reversed effect, and no overdispersion.
REPORTS = {
    "biochemists": (
        r"comparable women \(95% interval 0\.\d+ to 1\.\d+\)",
        r"comparable women \(95% interval 0\.\d+ to 0\.\d+\), a difference of −",
        r"alpha = 0\.00.* Men published 2\.\d+ times",
    ),
    "fabric": (
        "should not be reported.* fewer faults for each unit of length",
        r"Longer rolls had fewer faults \(",
        "being proportional to length.* no clear sign that the rate varied",
    ),
    "mites": (
        "were clumped.* differed from those observed",
        "no clear sign of clumping.* differed from those observed",
        "no clear sign of clumping.* consistent with those observed",
    ),
    "orobanche": (
        "no clear overall difference between the extracts",
        "The bean extract gave more germination",
        r"rho = 0\.000.* The cucumber extract gave more germination",
    ),
    "prostate": (
        "no clear difference between the cohorts",
        "risk was highest for men born in 18[56]",
        "no more than the Poisson variance.* highest for men born in 191",
    ),
    "pumps": (
        "does not show which mode fails more often",
        "standby pumps fail less often",
        "no clear sign that pumps in the same mode differed.* standby pumps fail more often",
    ),
    "rat_pups": (
        "Neither analysis shows an effect",
        "the treatment raises survival",
        r"correlations 0\.00 for the treated and 0\.00.* evidence of harm",
    ),
    "salamanders": (
        "between sites was 0.* do not show which kind of site has more",
        "between sites was 0.* more salamanders were found at mined sites",
        r"alpha = 0\.00.* estimated as zero.* fewer salamanders were found at mined sites",
    ),
    "salmonella": (
        "varied more than the Poisson.* do not show that the chemical is mutagenic",
        "the opposite of what this model expects of a mutagen",
        "no clear sign that colony counts varied more.* clear evidence that the chemical",
    ),
    "seizure_visits": (
        "neither benefit nor harm",
        "more seizures on the drug",
        r"sigma = 0\.00.* were cluster-robust\..* fewer seizures on the drug",
    ),
    "seizures": (
        "neither benefit nor harm",
        "more seizures on the drug",
        "was zero, which is the Poisson model.* fewer seizures on the drug",
    ),
    "teratology": (
        r"odds of death by \S+ \(95% interval 0\.\d+ to 1\.\d+\)",
        r"odds of death by \S+ \(95% interval 1\.",
        r"phi = 0\.\d.* \(95% interval 0\.\d+ to 0\.\d+\)",
    ),
    "trout_eggs": (
        "no clear difference between the locations",
        r"was 5, with 0\.\d+ times the hazard",
        r"rho = 0\.000.* was 5, with \d\.\d times the hazard",
    ),
}
# Words that the original uses for its own data and results.
ORIGINAL_ONLY = {
    "biochemists": ["doctoral students in", "If we may have only one explanation", "is fragile"],
    "fabric": ["32 rolls", "could hardly be closer", "far more faults"],
    "mites": ["six apple", "the wave that is typical", "far higher"],
    "orobanche": ["edge of significance", "has halved", "suggestive", "could hardly be flatter"],
    "prostate": ["United States", "how it fails", "two camps"],
    "pumps": ["ten pumps", "looks decisive", "probably worse"],
    "rat_pups": ["Pregnant rats", "model does not fit", "This is bias"],
    "salamanders": ["mountaintop", "VF-3", "So the answer is", "glmmTMB", "fitted better"],
    "salmonella": ["quinoline", "how it fails", "Both reject"],
    "seizure_visits": ["counts are not independent", "suggests a benefit"],
    "seizures": ["last two weeks", "effect doubled", "suggests a benefit"],
    "teratology": ["diet low in iron", "nearly double", "His results"],
    "trout_eggs": ["is lethal", "very poor", "beyond doubt"],
}


def flat(text):
    return " ".join(text.replace("\n>", "\n").split())


def page(case, **parameters):
    """The whole text, its report and the numbers, after the checks that every run must pass."""
    text, values = read(case, **parameters)
    assert not re.search(r"⟦|%:|\}`|\bnan\b|Where we differ|Against the published", text)
    # A misspelt name in a condition would drop its paragraph without a word.
    marks = MARK.findall(cases_in()[case].read_text("utf-8"))
    conditions = [mark for mark in marks if re.match("(el)?if ", mark)]
    names = re.findall(r"[a-z][\w.]*", re.sub(r'".*?"', "", " ".join(conditions)))
    assert set(names) - set(values) <= {"if", "elif", "and", "or", "not"}
    report = text.partition("## What to report")[2].partition("## What to remember")[0]
    return flat(text), flat(report), values


@pytest.fixture
def saved(tmp_path):
    def save(rows):
        rows.to_csv(path := tmp_path / "mine.csv", index=False)
        return path

    return save


def test_every_case_with_data_is_tried():
    with_data = {name for name, path in cases_in().items() if "data_file" in load(path).defaults}
    assert with_data == set(MAKERS) == set(REPORTS) == set(ORIGINAL_ONLY)
    assert set(cases_in()) - with_data == {"robustness", "variance_functions"}


@pytest.mark.parametrize("truth", TRUTHS)
@pytest.mark.parametrize("case", MAKERS)
def test_the_report_follows_the_data(case, truth, saved):
    text, report, _ = page(case, data_file=saved(table(case, truth)))
    patterns = zip(TRUTHS, REPORTS[case], strict=True)
    assert [other for other, pattern in patterns if re.search(pattern, report)] == [truth], report
    source = flat(cases_in()[case].read_text("utf-8"))
    assert [words for words in ORIGINAL_ONLY[case] if words not in source] == []
    assert [words for words in ORIGINAL_ONLY[case] if words in text] == []


def test_salmonella_on_poisson_noise_with_names_of_its_own(saved):
    rows = od.load("salmonella").assign(colonies=np.random.default_rng(0).poisson(30, 18))
    fit = od.fit("colonies ~ dose + log(dose + 10)", rows, "nb2", small_sample=True)
    lower, upper = fit.conf_int().iloc[-1]
    file = saved(rows.rename(columns={"dose": "conc (µg)", "colonies": "dose"}))
    _, report, values = page("salmonella", data_file=file, columns="dose=conc (µg), colonies=dose")
    assert f"95% interval −{-lower:.2f} to {upper:.2f}), so these data do not show" in report
    assert values["held_alpha"] != 0.0533


def test_salamanders_with_names_of_its_own_and_no_species(saved):
    rows = table("salamanders", "reversed").drop(columns="species")
    file = saved(rows.set_axis(["plot", "burnt", "beetles"], axis=1).replace({"yes": "B"}))
    names = {"columns": "site=plot, mined=burnt, count=beetles", "levels": "yes=B"}
    models = {"formula": "count ~ mined", "zero_formula": "~ 1"}
    text, report, _ = page("salamanders", data_file=file, **names, **models)
    assert "We count the sites that have nothing but zeros" in text
    assert "pairs" not in text
    assert "more salamanders were found" in report


@pytest.mark.parametrize(
    ("case", "parameters", "present", "absent"),
    [
        ("seizures", {"response": "y1"}, "the period “y1”", "last two weeks"),
        ("seizures", {"family": "nb1"}, "(NB1) model, fitted by maximum", "suggests a benefit"),
        ("pumps", {"family": "quasipoisson"}, "The F test gave", "weaker evidence"),
        ("fabric", {"method": "pl"}, "fitted by pseudo-likelihood", "binomial regression on"),
        ("prostate", {"family": "poisson"}, "evidence of a non-linear", "no clear evidence"),
        ("salmonella", {"family": "nb1", "copies": 2}, "has 36 plates", "adjusted likelihood as"),
        ("teratology", {"link": "probit"}, "the probit link", "multiplied the odds of death"),
        ("trout_eggs", {"link": "logit"}, "times the odds of death", "times the hazard"),
        ("biochemists", {"background": "married"}, "Doubling", "Men published"),
        ("seizure_visits", {"formula": "seizures ~ treatment"}, "the formula", "adjusting for"),
        ("salamanders", {"family": "poisson"}, "We used a Poisson model", "(NB2) regression"),
        ("salamanders", {"zero_formula": "~ mined"}, "with zero inflation", "a hurdle raises it"),
        ("rat_pups", {"method": "pl"}, "with one parameter.", "estimated by moments"),
        # The simulations have no data: the likelihood's error is absent, reversed, or has no cause.
        ("robustness", {"mixing": "gamma"}, "is consistent for", "limit is too small"),
        ("robustness", {"mixing": "zero-inflated"}, "misjudges $\\alpha$ by", "With a lognormal"),
        ("robustness", {"alpha": 0, "sizes": [6, 12]}, "variance $\\alpha = 0$", "300 observ"),
        ("variance_functions", {"dispersions": [0]}, "of the 4 cells", "What we confirm"),
        ("variance_functions", {"mixings": ["zero-inflated"]}, "zero-inflated mix", "misprints"),
        ("variance_functions", {"true_means": [200]}, "What the study finds", "cannot confirm"),
    ],
)
def test_the_text_follows_the_parameters(case, parameters, present, absent):
    text, report, _ = page(case, **parameters)
    assert present in text
    assert absent not in text
    assert len(report) > 100
