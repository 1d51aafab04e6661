import math
import pickle

import pytest
from pytest import approx

import iccstats
from iccstats import AnovaICC, BhargavaICC, FacetICC, NestedICC, RaterICC
from tests.helpers import fit, load, triple


def levels():
    return NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(load("oxide"))


def machines(estimator=RaterICC, **options):
    return fit(estimator, "machines", **options)


RESULTS = {
    "one-way": lambda: fit(BhargavaICC, "rat_pups"),
    "robust": lambda: fit(BhargavaICC, "rat_pups").using("robust"),
    "adjusted": lambda: fit(iccstats.EquicorrelationMLE, "rat_pups", covariates=["sex"]),
    "posterior": lambda: fit(iccstats.ReferencePosteriorICC, "rat_pups"),
    "k form": lambda: fit(RaterICC, "shrout_fleiss", rater="judge", form="ICC2k"),
    "replicates": lambda: machines(rater="Machine", replicates=True, form="ICC3k"),
    "binary": lambda: fit(iccstats.BinaryICC, "cbpp", trials="size"),
    "counts": lambda: fit(iccstats.CountICC, "epilepsy"),
    "outer": lambda: levels()["Lot"],
    "inner": lambda: levels()["Wafer"],
    "published": lambda: iccstats.from_published(0.8, n_groups=30, size=3, form="ICC3k"),
    "one facet": lambda: machines(FacetICC, facets=["Machine"], form="consistency"),
    "fixed facet": lambda: fit(FacetICC, "penicillin", facets=["sample"], fixed=["sample"]),
}


@pytest.mark.parametrize("name", RESULTS)
def test_each_number_gives_back_the_target(name):
    result = RESULTS[name]()
    n = result.n_for_reliability(0.99, 0.2)
    reached = [
        result.reliability(n.estimate, 0.2).estimate,
        result.reliability(n.high, 0.2).low,
        result.reliability(n.low, 0.2).high,
    ]
    assert reached == approx([0.99] * 3, abs=1e-6)
    assert n.method == result.reliability(2).method
    assert f"needs {math.ceil(n.estimate):,} " in pickle.loads(pickle.dumps(n)).report()


def test_the_report_is_in_the_words_of_the_study():
    study = iccstats.from_published(0.4, n_groups=50, size=7, form="ICC3")
    days = study.described(groups="child", rater="day").n_for_reliability()
    # 0.8 × 0.6/(0.4 × 0.2) is exactly 6, which rounding error must not turn into 7.
    assert days.estimate == approx(6)
    assert "each child needs 6 days; at the upper limit, that rises to 10 days" in days.report()
    judges = fit(RaterICC, "shrout_fleiss", rater="judge", form="ICC3k").n_for_reliability(0.9)
    # From ICC(C,1) = 0.7148 (0.3425 to 0.9459), as R's psych gives it.
    assert judges.report(style="apa") == (
        "The inter-rater intraclass correlation ICC(C,1) of rating was .71, from 6 targets, each "
        "rated by 4 judges. The number of judges needed for a mean with a reliability of .9 was "
        "3.59, 95% CI [0.52, 17.28]. Rounded up, each target needs 4 judges; at the upper limit, "
        "that rises to 18 judges. We used a single-rating, two-way mixed-effects model for "
        "consistency, ICC(3,1) (Shrout & Fleiss, 1979), with the exact F interval (McGraw & Wong, "
        f"1996), in iccstats {iccstats.__version__}. The number and its limits follow from the "
        "ICC by the Spearman-Brown formula."
    )
    assert "McGraw" in judges.references()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("replicates", "each worker needs 4 machines, with one trial on each;"),
        ("one facet", "each worker needs 4 machines, with one measurement on each;"),
        ("outer", "each lot needs 3 wafers, with one observation in each;"),
        ("inner", "each wafer needs 1 observation."),
        ("binary", "on the observed scale, was 0.10, from 15 herds"),
    ],
)
def test_the_report_says_what_is_counted(name, words):
    assert words in RESULTS[name]().n_for_reliability(0.85).report()


def test_no_number_is_enough_unless_the_icc_is_above_zero():
    result = fit(AnovaICC, "dyestuff2")
    found, high = result.n_for_reliability(), result.conf_int_rho().high
    assert triple(found) == approx([math.inf, 4 * (1 - high) / high, math.inf])
    assert "not above 0, so no number of observations will do." in found.report()
    unsure = fit(AnovaICC, "dyestuff").n_for_reliability(alpha=0.001)
    assert unsure.estimate < unsure.high == math.inf
    assert "needs 6 observations, but the data do not rule out" in unsure.report()


def test_questions_without_one_answer_are_refused():
    with pytest.raises(ValueError, match=r"'Task', 'Rater' together.*cheapest_design"):
        fit(FacetICC, "brennan", facets=["Task", "Rater"]).n_for_reliability()
    with pytest.raises(ValueError, match=r"'Machine' is fixed.*cheapest_design"):
        machines(FacetICC, facets=["Machine"], fixed=["Machine"]).n_for_reliability()
    with pytest.raises(ValueError, match="target must lie strictly between 0 and 1"):
        fit(AnovaICC, "dyestuff").n_for_reliability(80)
