"""Which models are nested, and by how many parameters. Quoted values are R's."""

import pytest
from samples import mixed, near

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
LOGNORMAL = {"family": "poisson-lognormal"}


def test_each_model_keeps_its_own_exposure():
    d = mixed()
    small, large = od.fit("y ~ x", d, exposure="t"), od.fit("y ~ x + log(t)", d)
    assert od.anova(small, large).table["statistic"].item() == near(0.343796)
    assert od.lr_test(large, small).statistic == near(0.343796)


def test_each_model_keeps_its_own_zero_part():
    small, large = (od.fit(f"y0 ~ {v}", mixed(), "nb2", zero=f"~ {v}") for v in ("x", "x + g"))
    row = od.anova(small, large).table.iloc[0]
    assert (row["df"], row["statistic"]) == (4, near(4.49817))  # pscl


def test_each_model_keeps_its_own_dispersion_part():
    d = mixed()
    small, large = od.fit("y ~ 1", d, "nb2"), od.fit("y ~ x", d, "nb2", dispersion="~ x")
    row = od.anova(small, large).table.iloc[0]
    assert (row["df"], row["statistic"]) == (2, near(2 * (large.llf - small.llf)))
    with pytest.raises(od.InputError, match="differ in their dispersion"):
        od.anova(small, large, dispersion="fixed")


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ({"exposure": "t"}, {}),
        ({}, {"offset": "lt"}),
        ({"link": "sqrt"}, {}),
        ({**LOGNORMAL, "group": "k"}, {**LOGNORMAL, "group": "id"}),
        (LOGNORMAL, {**LOGNORMAL, "group": "id"}),
        ({"zero": "~ age"}, {"zero": "~ x"}),
        ({"zero": "~ 1"}, {"hurdle": "~ 1"}),
        ({"family": "nb2", "dispersion": "~ age"}, {"family": "nb2", "dispersion": "~ x"}),
        ({"family": "nb2", "dispersion": 0.2}, {"family": "nb2", "dispersion": 0.5}),
        ({}, {"family": "nb2", "dispersion": 0.5}),
        ({"family": "nb1"}, {"family": "nb2"}),
    ],
)
@pytest.mark.parametrize("test", [od.anova, od.lr_test])
def test_models_that_are_not_nested_are_refused(small, large, test):
    fits = od.fit("y0 ~ x", mixed(), **small), od.fit("y0 ~ x + z", mixed(), **large)
    with pytest.raises(od.InputError, match=r"not nested|one family"):
        test(*fits)


def test_fits_with_different_frequencies_are_refused():
    with pytest.raises(od.InputError, match="same responses"):
        od.lr_test(od.fit("y ~ 1", mixed()), od.fit("y ~ x", mixed(), weights="w"))


def test_an_exposure_is_the_offset_of_its_logarithm():
    small, large = od.fit("y ~ 1", mixed(), exposure="t"), od.fit("y ~ x", mixed(), offset="lt")
    assert od.lr_test(small, large).statistic == near(2 * (large.llf - small.llf))


def test_an_aliased_column_adds_no_degree_of_freedom():
    small, large = (od.fit(f, mixed()) for f in ("y ~ 1", "y ~ x + I(2 * x)"))
    assert od.lr_test(small, large).df == 1
