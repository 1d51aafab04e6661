"""The random-effects average of ICCs, and published intervals."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx
from scipy import optimize, special, stats
from statsmodels.stats.meta_analysis import combine_effects

from iccstats import (
    AssumptionWarning,
    BhargavaICC,
    BinaryICC,
    ClusterTrial,
    DataWarning,
    RaterICC,
    __version__,
    from_published,
    meta_analysis,
)
from tests.helpers import INTERVALS, LONG, crossed, draw, margin, triple

EXPECTED = INTERVALS["meta_analysis"]
PAPERS = list(zip(EXPECTED["rho"], EXPECTED["n_groups"], EXPECTED["size"], strict=True))


def published(papers=PAPERS, **options):
    return [from_published(rho, n_groups=n, size=k, **options) for rho, n, k in papers]


def test_the_reference_values():
    pooled = meta_analysis(published())
    assert triple(pooled.average) == approx(EXPECTED["average"], abs=1e-5)
    assert [*pooled.prediction] == approx(EXPECTED["prediction"], abs=1e-5)
    assert pooled.i_squared == approx(EXPECTED["i2"], abs=1e-5)


def test_pairs_against_the_defining_equations():
    rho, n = np.array([0.82, 0.64, 0.91, 0.73]), np.array([30, 45, 24, 60])
    log_f = np.log(stats.f.ppf(special.ndtr([[-1], [1]]), n - 1, n)) / 2
    z, v = np.arctanh(rho) - log_f.mean(axis=0), (np.ptp(log_f, axis=0) / 2) ** 2

    def q(tau2):
        return np.sum((z - np.average(z, weights=1 / (v + tau2))) ** 2 / (v + tau2))

    tau2 = optimize.brentq(lambda tau2: q(tau2) - 3, 0, 1)
    weights = 1 / (v + tau2)
    reach = stats.t.ppf(0.95, 3) * np.array([0, -1, 1]) / weights.sum() ** 0.5
    pooled = meta_analysis(published(zip(rho, n, [2] * 4, strict=True)), alpha=0.1)
    assert triple(pooled.average) == approx(np.tanh(np.average(z, weights=weights) + reach))
    assert pooled.tau2 == approx(tau2)
    assert pooled.tau2 == approx(combine_effects(z, v, method_re="pm").tau2, 1e-4)
    assert pooled.heterogeneity.pvalue == approx(stats.chi2.sf(q(0), 3))
    assert pooled.to_frame().weight.tolist() == approx(weights / weights.sum())


@pytest.mark.parametrize("form", ["ICC1", "ICC2", "ICC3", "ICC2k"])
def test_a_fit_counts_as_its_published_figure_does(form):
    tables = [crossed((n, 3), {(0,): 3, (1,): 1, (0, 1): 1}, n) for n in (12, 20, 31)]
    fits = [RaterICC(**LONG, rater="rater", form=form).fit(each) for each in tables]
    papers = [
        from_published(
            each.rho, n_groups=each.n_groups, size=3, form=form, interval=each.conf_int_rho()
        )
        for each in fits
    ]
    expected = triple(meta_analysis(fits).average)
    assert triple(meta_analysis(papers).average) == approx(expected)
    assert triple(meta_analysis([fits[0], *papers[1:]]).average) == approx(expected)


def test_means_of_the_same_number_of_ratings_are_pooled_in_their_own_form():
    single = [(rho, n, 2) for rho, n, _ in PAPERS]
    means = [(2 * rho / (1 + rho), n, 2) for rho, n, _ in single]
    expected = [2 * rho / (1 + rho) for rho in triple(meta_analysis(published(single)).average)]
    assert triple(meta_analysis(published(means, form="ICC1k")).average) == approx(expected)


@pytest.mark.filterwarnings("ignore::iccstats.DataWarning")
@given(
    st.lists(
        st.tuples(st.floats(0, 0.98), st.integers(5, 200), st.integers(2, 200)),
        min_size=3,
        max_size=8,
    )
)
def test_the_order_is_irrelevant_and_a_new_study_is_less_certain(papers):
    forward, backward = (meta_analysis(published(each)) for each in (papers, papers[::-1]))
    assert triple(forward.average) == approx(triple(backward.average), abs=1e-6)
    assert (
        forward.prediction.low
        <= forward.average.low
        < forward.average.high
        <= forward.prediction.high
    )


def test_it_covers_for_large_clusters_that_differ():
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        f = np.exp(2 * rng.normal(np.log(1 + 50 * 0.05 / 0.95) / 2, 0.25, 6)) * rng.f(
            14, 15 * 49, 6
        )
        papers = [((each - 1) / (each + 49), 15, 50) for each in f]
        covered.append(0.05 in meta_analysis(published(papers)).average)
    assert np.mean(covered) > 0.95 - margin(0.95, 200)


def mixed():
    return {
        "Ames": from_published(0.88, size=2, interval=(0.79, 0.93), form="ICC(A,1)"),
        "Bell": from_published(0.64, n_groups=45, size=3, form="ICC(C,1)"),
        "Cole": from_published(0.91, n_groups=24, size=2),
        "Dunn": from_published(0.73, n_groups=60, size=2, interval=(0.58, 0.83), form="ICC2"),
    }


def test_different_forms_get_one_warning_and_are_named():
    with pytest.warns(AssumptionWarning, match="different forms") as caught:
        pooled = meta_analysis(mixed()).described(outcome="grip", groups="patient", rater="visit")
    assert len(caught) == 1
    average, prediction, test = pooled.average, pooled.prediction, pooled.heterogeneity
    assert pooled.report() == (
        f"The average test-retest ICC of grip was {average.estimate:.2f} "
        f"(95% CI {average.low:.2f} to "
        f"{average.high:.2f}), from a random-effects meta-analysis of 4 studies with about "
        f"{pooled.to_frame().n_groups.sum()} patients in all. The 95% prediction interval for the "
        f"true ICC of a new study was {prediction.low:.2f} to {prediction.high:.2f}. The "
        f"heterogeneity was I² = {pooled.i_squared:.0%} (Higgins and Thompson 2002), with τ² = "
        f"{pooled.tau2:.2g} on Fisher's z scale and Q(3) = {test.statistic:.2f}, p = "
        f"{test.pvalue:.3f}. Caution: The studies used different forms of the ICC, which may add "
        "to their heterogeneity. We pooled the estimates on Fisher's z scale, with the variance "
        "between studies of Paule and Mandel (1982) and intervals from Student's t, in iccstats "
        f"{__version__}. The form was ICC(A,1) in 2 studies, ICC(C,1) in 1 study and not stated in "
        "1 study, and all were pooled together. A form that was not stated was taken to be "
        "one-way. For 1 study, the number of patients was inferred from the published interval. "
        "Variation due to the choice of visits counts as heterogeneity."
    )
    assert [line.partition(",")[0][:7] for line in pooled.references().splitlines()] == [
        "Higgins",
        "The icc",
        "Paule",
    ]
    assert pooled.to_frame().loc["Ames", ["low", "high", "is_published"]].tolist() == [
        0.79,
        0.93,
        True,
    ]
    again = pickle.loads(pickle.dumps(pooled))
    assert (again.report(), str(again.summary())) == (pooled.report(), str(pooled.summary()))
    assert "for Ames" in test.report()
    assert prediction.report().startswith("The 95% prediction interval")


def test_the_remedy_for_different_numbers_of_ratings_works_without_the_data():
    studies = [*published(), from_published(0.9, n_groups=30, size=3, form="ICC1k")]
    with pytest.raises(ValueError, match="different numbers of ratings") as error:
        meta_analysis(studies)
    converted = eval(re.search(r"from_published\(.*\)", str(error.value))[0])
    assert converted.rho == approx(0.9 / (3 - 2 * 0.9))
    assert 0.6 < meta_analysis([*studies[:-1], converted]).average.estimate < 0.9


def test_a_latent_scale_is_refused_with_a_remedy():
    data = draw([8] * 30, 0.4, np.random.default_rng(0))
    latent = BinaryICC(**LONG).fit(data.assign(value=data.value > 0))
    with pytest.raises(ValueError, match="result.observed"):
        meta_analysis([*published(), latent])
    assert len(meta_analysis([*published(), latent.observed]).to_frame()) == 6


def test_few_studies_and_a_repeated_one_get_warnings():
    with pytest.warns(AssumptionWarning, match="heterogeneity cannot be estimated well"):
        meta_analysis(published(PAPERS[:2]))
    with pytest.warns(DataWarning, match="'Study 1', 'Study 6'.*counted twice"):
        meta_analysis(published([*PAPERS, PAPERS[0]]))


@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
def test_bad_studies_are_refused():
    with pytest.raises(ValueError, match="at least two"):
        meta_analysis(published(PAPERS[:1]))
    with pytest.raises(TypeError, match="from_published"):
        meta_analysis([0.8, 0.7, 0.9])
    with pytest.raises(TypeError, match="a dict or a list"):
        meta_analysis(published()[0])
    with pytest.raises(ValueError, match="'Study 6' cannot be given a weight"):
        meta_analysis([*published(), BhargavaICC().fit([[1, 1], [2, 2], [4, 4]])])


@pytest.mark.parametrize("form", ["ICC1", "ICC3", "ICC3k", "ICC2"])
@pytest.mark.parametrize(("rho", "n", "k"), [(0.88, 45, 2), (0.05, 12, 40), (0.6, 800, 3)])
def test_an_interval_gives_back_its_number_of_subjects(form, rho, n, k):
    options = {"size": k, "form": form} | ({"consistency": rho * 1.02} if form == "ICC2" else {})
    limits = from_published(rho, n_groups=n, **options).conf_int_rho()
    assert from_published(rho, interval=tuple(limits), **options).n_groups == n


def test_a_limit_that_was_cut_off_at_zero_is_not_used():
    high = from_published(0.02, n_groups=10, size=20).conf_int_rho().high
    assert from_published(0.02, size=20, interval=(0, high)).n_groups == 10


def test_the_interval_of_an_agreement_shows_how_its_raters_differ():
    options = {"n_groups": 30, "size": 2, "form": "ICC2"}
    limits = from_published(0.7, consistency=0.85, **options).conf_int_rho()
    assert [*from_published(0.7, interval=limits, **options).conf_int_rho()] == approx(
        [*limits], abs=1e-4
    )


# Too many subjects cannot be noticed in an agreement, where raters who differ would explain them.
@pytest.mark.parametrize(
    ("form", "rho", "n"),
    [
        ("ICC1", 0.82, 300),
        ("ICC1", 0.82, 3),
        ("ICC1", 0.68, 30),
        ("ICC2", 0.82, 3),
        ("ICC2", 0.68, 30),
    ],
)
def test_a_typing_error_is_noticed(form, rho, n):
    from_published(0.82, n_groups=30, size=2, form=form, interval=(0.66, 0.91))
    with pytest.warns(DataWarning, match="disagrees"):
        from_published(rho, n_groups=n, size=2, form=form, interval=(0.66, 0.91))


@pytest.mark.parametrize(
    "interval", [(0.93, 0.79), (0.5, 0.7), (79, 93), (0, 1), 0.9, (0.8, np.nan)]
)
def test_an_impossible_interval_is_refused(interval):
    with pytest.raises((ValueError, TypeError), match="interval"):
        from_published(0.88, size=2, interval=interval)


def test_the_forest_plot_shows_each_study_and_both_intervals():
    studies = {
        "A": from_published(0.82, n_groups=30, size=2),
        "B": from_published(0.64, size=2, interval=(0.43, 0.78)),
        "C": from_published(0.73, n_groups=60, size=3),
    }
    pooled = meta_analysis(studies)
    ax = pooled.plot(Figure().subplots())
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == [*studies, f"Average (I² = {pooled.i_squared:.0%})", "Prediction interval"]
    texts = {text.get_text() for text in ax.texts}
    limits = [f"{low:.2f} to {high:.2f}" for low, high in (pooled.average, pooled.prediction)]
    weights = [f"{weight:.1%}" for weight in pooled.to_frame().weight]
    assert {"0.43 to 0.78", "30", f"≈{studies['B'].n_groups}", *limits, *weights} <= texts


CLUSTERS = [(0.02, 30, 50), (0.05, 20, 30), (0.09, 40, 20), (0.03, 25, 100)]


def test_a_trial_is_planned_as_a_new_study():
    pooled = meta_analysis(published(CLUSTERS))
    trial = ClusterTrial(meta_analysis(published(CLUSTERS), alpha=0.2), size=20)
    plan = trial.n_groups(effect=0.3)
    assert (trial.rho, plan.rho_upper) == approx((pooled.average.estimate, pooled.prediction.high))
    assert plan.at_upper == int(ClusterTrial(pooled.prediction.high, size=20).n_groups(effect=0.3))
    assert "meta-analysis of 4 earlier studies" in plan.report()
    assert pickle.loads(pickle.dumps(trial)).n_groups(effect=0.3).report() == plan.report()

    # The limits of prediction intervals at evenly spaced levels are a sample from the prediction.
    levels = np.arange(0.01, 1, 0.02)
    rhos = [limit for at in levels for limit in meta_analysis(published(CLUSTERS), at).prediction]
    powers = [ClusterTrial(max(rho, 0), size=20).power(20, effect=0.3) for rho in rhos]
    assert trial.assurance(20, effect=0.3) == approx(np.mean(powers), abs=1e-3)


def test_a_trial_refuses_an_average_of_reliabilities():
    with pytest.raises(ValueError, match="reliability of ratings"):
        ClusterTrial(meta_analysis(published(form="ICC3")), size=20)
