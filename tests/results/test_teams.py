import pickle
from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import iccstats
from iccstats import AnovaICC, AssumptionWarning, BhargavaICC, RaterICC
from tests.helpers import LONG, draw, fit, load

TEAMS = draw([3] * 20 + [8] * 10 + [25] * 3, 0.25, np.random.default_rng(0))
F = stats.f_oneway(*(values for _, values in TEAMS.groupby("group").value)).statistic


def adjusted_size(sizes):
    return (sizes.sum() - (sizes**2).sum() / sizes.sum()) / (len(sizes) - 1)


@pytest.mark.parametrize(
    "estimator",
    [
        AnovaICC,
        BhargavaICC,
        iccstats.SrivastavaICC,
        iccstats.EquicorrelationMLE,
        iccstats.ReferencePosteriorICC,
        partial(RaterICC, form="ICC1"),
        partial(RaterICC, form="ICC1k", n_ratings=2),
    ],
)
def test_every_one_way_result_gives_the_figure_of_bliese(estimator):
    result = estimator(**LONG).fit(TEAMS)
    found = pickle.loads(pickle.dumps(result.reliability("anova")))
    assert found.estimate == approx(1 - 1 / F)
    assert "ICC(2), was" in found.report()
    assert "Bliese" in found.references()
    n0 = adjusted_size(TEAMS.groupby("group").size())
    for method in ("exact", "robust", "wald"):
        expected = AnovaICC(**LONG).fit(TEAMS).reliability(n0, method=method)
        assert [*result.using(method).reliability("anova")] == approx([*expected])


def test_binary_outcomes_and_published_studies_give_it_too():
    events = TEAMS.assign(value=1.0 * (TEAMS.value > 0))
    f = stats.f_oneway(*(values for _, values in events.groupby("group").value)).statistic
    assert iccstats.BinaryICC(**LONG).fit(events).reliability("anova").estimate == approx(1 - 1 / f)
    for size in (4, 4.33):
        study = iccstats.from_published(0.7, n_groups=30, size=size, form="ICC1k")
        assert study.reliability("anova").estimate == approx(0.7)


def test_the_report_has_both_coefficients():
    result = fit(BhargavaICC, "dyestuff").described(groups="team", outcome="climate")
    # F is 4.598 on 5 and 24 degrees of freedom, so ICC(2) is 1 − 1/4.598.
    assert result.reliability("anova").report(style="apa") == (
        "The intraclass correlation of climate within teams, ICC(1), was .42, 95% CI [.08, .85]. "
        "The reliability of the team means of climate, ICC(2), was .78, 95% CI [.31, .97], from 6 "
        "teams with 5 observations each. We used a one-way analysis of variance (Bliese, 2000) "
        "and an adjusted mean team size of 5, with the exact F interval (Bhargava, 1946; Wald, "
        f"1940), in iccstats {iccstats.__version__}."
    )


@pytest.mark.parametrize(
    ("estimator", "name", "options", "why"),
    [
        (BhargavaICC, "rat_pups", {"covariates": ["sex"]}, "adjusted for covariates"),
        (RaterICC, "shrout_fleiss", {"rater": "judge"}, "differences between raters"),
    ],
)
def test_other_designs_take_n0_and_say_that_it_is_another_figure(estimator, name, options, why):
    result = fit(estimator, name, **options)
    with pytest.warns(AssumptionWarning, match=f"{why}.*AnovaICC"):
        found = result.reliability("anova")
    n0 = adjusted_size(load(name).groupby(result.model.group_name).size())
    assert found.estimate == approx(result.reliability(n0).estimate)
    assert why in found.report()
    assert "ICC(2)" not in found.report()
    assert "Bliese" not in found.report() + found.references()


def test_designs_without_one_size_refuse():
    results = [
        fit(RaterICC, "machines", rater="Machine", replicates=True),
        fit(iccstats.FacetICC, "machines", facets=["Machine"]),
        iccstats.NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(load("oxide"))["Lot"],
    ]
    for result in results:
        with pytest.raises(ValueError, match=r"does not apply here.*AnovaICC"):
            result.reliability("anova")
