"""A result from a published estimate equals the fit on the data, or says what it lacks."""

import pickle
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

import iccstats
from iccstats import AssumptionWarning, RaterICC, common_rho, from_published
from iccstats._designs.crossed.forms import FORMS
from iccstats._methods import METHODS


def table(n=14, k=3, seed=0):
    rng = np.random.default_rng(seed)
    return 50 + 7 * (rng.normal(size=(n, k)) + 1.5 * rng.normal(size=(n, 1)) + 0.6 * np.arange(k))


def both(form, ratings, has_unit=True):
    """The fit on the ratings, and the result from the figures that a paper would give of it."""
    fit = RaterICC(form=form).fit(ratings)
    partner = fit.forms().rho[fit.form.replace("2", "3")] if "2" in fit.form else None
    known = {"consistency": partner, "variance": fit.variance if has_unit else None}
    n, k = ratings.shape
    return fit, from_published(fit.rho, n_groups=n, size=k, form=form, **known)


def outcome(call, *results):
    """The figures of an interval or a test, or the message of its refusal."""
    try:
        with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
            found = call(*results)
    except ValueError as error:
        return str(error)
    if isinstance(found, iccstats.Interval):
        return [*found, found.estimate]
    return [found.statistic, found.pvalue]


@pytest.mark.parametrize("form", FORMS)
def test_it_equals_the_fit_on_the_ratings(form):
    fit, published = both(FORMS[form].alias, table())
    assert published.form == form
    for name in ("rho", "se", "variance", "var_between", "var_within", "nobs", "n_ratings"):
        assert getattr(published, name) == approx(getattr(fit, name))
    for name in ("params", "bse", "tvalues", "pvalues", "variance_components"):
        own = getattr(published, name)
        assert own.to_numpy() == approx(getattr(fit, name)[own.index].to_numpy())
    assert published.conf_int().to_numpy() == approx(fit.conf_int().to_numpy()[:1])
    frame = published.to_frame()
    assert frame.to_numpy() == approx(fit.to_frame()[frame.columns].to_numpy())
    forms = published.forms().select_dtypes("number").dropna()
    assert len(forms) == (6 if "2" in form else 2)
    assert forms.to_numpy() == approx(fit.forms().loc[forms.index, forms.columns].to_numpy())
    for call in (
        lambda result: result.reliability(5),
        lambda result: result.measurement_error(),
        lambda result: result.detectable_change(method="generalized"),
    ):
        assert outcome(call, published) == approx(outcome(call, fit))


@pytest.mark.parametrize("form", ["ICC1", "ICC2", "ICC3k"])
@pytest.mark.parametrize("has_unit", [True, False])
def test_every_method_equals_that_on_the_ratings_or_says_what_is_missing(form, has_unit):
    fits, published = zip(
        both(form, table(), has_unit), both(form, table(11, 4, 1) / 3, has_unit), strict=True
    )
    lacking = {name for name, method in METHODS.items() if method.by_family}
    lacking |= set() if has_unit else {"f", "z", "plugin-lrt"}
    for name in (name for name, method in METHODS.items() if not method.bayesian):
        for call in (
            lambda one, _, name=name: one.conf_int_rho(method=name),
            lambda one, _, name=name: one.test_rho(0.3, method=name),
            lambda one, other, name=name: one.test_equal(other, method=name, n_resamples=19),
            lambda one, other, name=name: one.conf_int_diff(other, method=name),
        ):
            expected, found = outcome(call, *fits), outcome(call, *published)
            if isinstance(expected, str):
                assert isinstance(found, str), name
            elif name in lacking:
                assert "a published estimate does not give" in found
            else:
                assert found == approx(expected, rel=1e-5, nan_ok=True), name


def test_the_posterior_is_that_of_the_data():
    posterior = iccstats.ReferencePosteriorICC().fit(table())
    published = both("ICC1", table(), has_unit=False)[1]
    assert [*published.conf_int_rho(method="hpd")] == approx(
        [*posterior.conf_int_rho(method="hpd")]
    )


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0, 0.999), st.integers(2, 500), st.floats(2, 30), st.booleans())
def test_the_interval_solves_the_f_ratio(rho, n, k, is_one_way):
    result = from_published(rho, n_groups=n, size=k, form="ICC1" if is_one_way else "ICC3")
    df = n - 1, (n if is_one_way else n - 1) * (k - 1)
    ratios = (1 + (k - 1) * rho) / (1 - rho) / stats.f.ppf([0.975, 0.025], *df)
    assert [*result.conf_int_rho()] == approx((ratios - 1) / (ratios + k - 1), abs=1e-7)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [3, 2.5])
def test_nothing_that_is_unknown_is_shown(form, size):
    with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
        result = pickle.loads(pickle.dumps(from_published(0.7, n_groups=20, size=size, form=form)))
    text = result.summary().as_text()
    assert not {"nan", "n/a", "Variance:", "(SEM)"} & set(text.split())
    assert np.isnan([result.mean, result.variance, result.var_within]).all()
    assert any("NaN" in note for note in result.notes)
    assert result.to_frame().notna().all(axis=None)
    assert result.params.index.tolist() == result.model.exog_names == ["rho"]
    assert ("makes the figures approximate" in result.report()) == (size == 2.5)
    assert "0.70" in result._repr_html_()
    for call in (
        lambda: result.variance_components,
        result.measurement_error,
        result.detectable_change,
        lambda: result.test_equal(result, hypothesis="variance"),
    ):
        with pytest.raises(ValueError, match="pass variance="):
            call()
    for call in (
        lambda: result.limits_of_agreement(),
        lambda: result.test_equal(result, paired=True),
        *(lambda kind=kind: result.plot(kind=kind) for kind in result._plots()),
    ):
        with pytest.raises(ValueError, match="each subject's ratings"):
            call()


def test_comparisons_show_only_variances_that_are_known():
    (fit, unitless), (other, known) = both("ICC1", table(), False), both("ICC1", table(seed=1))
    found, expected = (a.test_equal(b, method="lrt") for a, b in [(unitless, known), (fit, other)])
    assert found.restricted_variance == approx(
        (np.nan, expected.restricted_variance[1]), nan_ok=True
    )
    assert both("ICC1", table())[1].test_equal(known, hypothesis="both").pvalue == approx(
        fit.test_equal(other, hypothesis="both").pvalue
    )


def test_an_agreement_alone_warns_and_shows_no_consistency():
    with pytest.warns(AssumptionWarning, match="too short"):
        alone = from_published(0.7, n_groups=20, size=3, form="ICC2", variance=10)
    stated = from_published(0.7, n_groups=20, size=3, form="ICC2", consistency=0.7)
    assert [*alone.conf_int_rho()] == approx([*stated.conf_int_rho()])
    assert alone.forms().rho.dropna().index.tolist() == ["ICC2", "ICC2k"]
    assert alone.variance_components.to_dict() == approx({"subject": 7, "rater and error": 3})
    assert not re.search(r"^ICC\(C,.\) +\d", alone.summary().as_text(), re.M)
    assert re.search(r"^ICC\(C,.\) +\d", stated.summary().as_text(), re.M)
    for each in (alone, alone.measurement_error(), common_rho(alone, stated)):
        assert "too short" in each.report()


@pytest.mark.parametrize("form", ["ICC1", "ICC2", "ICC3k"])
def test_plans_are_those_from_the_fit(form):
    fit, published = both(form, table(), has_unit=False)
    for options in ({}, {"n_groups": 25}):
        found, expected = (
            iccstats.power(0.7, sizes=each, null=0.5, n_samples=200, **options)
            for each in (published, fit)
        )
        assert found == approx(expected)
    assert iccstats.simulate(published).shape == iccstats.simulate(fit).shape
    if form != "ICC3k":
        assert [*iccstats.design_effect(published)] == approx([*iccstats.design_effect(fit)])


def test_a_mean_size_is_never_rounded_to_plan_with():
    result = from_published(0.2, n_groups=20, size=2.5)
    for call in (iccstats.simulate, iccstats.calibrate, iccstats.design_effect):
        with pytest.raises(ValueError, match=r"only their mean, 2\.5"):
            call(result)
    with pytest.raises(ValueError, match="only their mean"):
        iccstats.power(0.2, sizes=result)
    assert iccstats.design_effect(result, sizes=2.5, cv=0).estimate == approx(1.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rho": 82}, r"give 0\.82"),
        ({"rho": 1}, "rounded"),
        ({"rho": -0.5}, r"above -0\.5"),
        ({"rho": np.nan}, "finite"),
        ({"n_groups": 1}, "n_groups"),
        ({"n_groups": 10**30}, "n_groups can be at most"),
        ({"size": 1e30}, "size can be at most"),
        ({"size": 1}, "size must be more than 1"),
        ({"size": 1.5, "form": "ICC3"}, "at least 2"),
        ({"form": "ICC4"}, "not known"),
        ({"variance": 0}, "positive"),
        ({"consistency": 0.9}, "only with an agreement"),
        ({"form": "ICC2", "consistency": 90}, r"give 0\.9"),
        ({"form": "ICC2", "consistency": 0.7}, "cannot go with"),
        ({"form": "ICC2", "consistency": -0.1}, "cannot go with"),
        ({"form": "ICC2", "consistency": 0.3, "rho": 0}, "cannot go with"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        from_published(**{"rho": 0.8, "n_groups": 30, "size": 3} | arguments)


@pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
@pytest.mark.parametrize("seed", range(4))
def test_noise_with_negative_variances_is_accepted(seed):
    ratings = np.random.default_rng(seed).normal(size=(8, 3))
    ratings -= ratings.mean(axis=0) * (seed % 2)  # no rater variance at all is the extreme case
    fit, published = both("ICC2", ratings)
    assert [*published.conf_int_rho()] == approx([*fit.conf_int_rho()])


def test_common_rho_is_that_of_a_grouped_fit():
    pups, columns = iccstats.datasets.load_rat_pups(), {"value": "weight", "groups": "Litter"}
    grouped = iccstats.GroupedEquicorrelationMLE(**columns, by="Treatment").fit(pups)
    arms = [iccstats.AnovaICC(**columns).fit(arm) for _, arm in pups.groupby("Treatment")]
    assert [*common_rho(*arms, alpha=0.1)] == approx([*grouped.common_rho(0.1)])
    assert [*common_rho(grouped, method="robust")] == approx([*grouped.common_rho(method="robust")])


@pytest.mark.parametrize("form", FORMS)
def test_published_results_pool_like_fits(form):
    fits, published = zip(both(form, table()), both(form, table(20, seed=1), False), strict=True)
    assert outcome(common_rho, *published) == approx(outcome(common_rho, *fits))
    assert common_rho(*published).title.startswith("Exact") == ("2" not in form)


def test_common_rho_refuses_or_warns_where_the_meanings_differ():
    def study(form, size=3, **known):
        return from_published(0.7, n_groups=20, size=size, form=form, **known)

    with pytest.warns(AssumptionWarning, match="different rater forms"):
        common_rho(study("ICC1"), study("ICC3"))
    binary = iccstats.BinaryICC().fit(table(40) > 55)
    with pytest.warns(AssumptionWarning, match="Only some of the results"):
        common_rho(study("ICC1"), binary.observed)
    for results, message in [
        ((study("ICC1k"), study("ICC1k", 2)), "different numbers of ratings"),
        ((study("ICC1k"), study("ICC1")), "different numbers of ratings"),
        ((study("ICC3"), study("ICC2", consistency=0.8)), "different forms"),
        ((study("ICC1"), binary), "cannot be compared"),
        ((study("ICC1"),), "at least two"),
    ]:
        with pytest.raises(ValueError, match=message):
            common_rho(*results)
    with pytest.raises(TypeError, match=r"\*results"):
        common_rho([study("ICC1"), study("ICC1")])


def test_the_forest_plot_has_labels_and_the_common_rho():
    studies = {name: from_published(0.8, n_groups=n, size=2) for name, n in [("A", 20), ("B", 50)]}
    ax = iccstats.plot_forest(studies, Figure().subplots(), common=True)
    assert [each.get_text() for each in ax.get_yticklabels()] == ["A", "B", "common ICC(1)"]
    assert ax.collections[1].get_segments()[0][:, 0] == approx([*common_rho(*studies.values())])
    assert "ICC(1)" in studies["A"].plot(Figure().subplots()).get_xlabel()


@pytest.mark.parametrize("bias", [0, 1])
@pytest.mark.parametrize("spread", [0, 0.3, 2])
def test_the_interval_of_a_real_agreement_is_no_typing_error(bias, spread):
    rng = np.random.default_rng(0)
    for _ in range(10):
        ratings = rng.normal(size=(30, 2)) + spread * rng.normal(size=(30, 1)) + [0, bias]
        with warnings.catch_warnings(action="ignore"):
            fit = RaterICC().fit(ratings)
            limits = np.round([*fit.conf_int_rho(method="mcgraw-wong")], 2)
        paper = from_published(round(fit.rho, 2), n_groups=30, size=2, form="ICC2", interval=limits)
        assert not any("disagrees" in note for note in paper.notes)


@pytest.mark.parametrize(
    ("rho", "figures"),
    [
        (0.73, {"interval": (0.29, 0.87)}),
        (0.19, {"interval": (-0.09, 0.46)}),
        (0.77, {"interval": (0.61, 0.86)}),
        (0.96, {"interval": (0.92, 0.98)}),
        (0.5, {"interval": (-0.04, 0.83), "consistency": 0.9}),
    ],
)
def test_an_agreement_that_raters_may_have_widened_needs_its_number_of_subjects(rho, figures):
    with pytest.raises(ValueError, match="differences between the raters.*Give n_groups"):
        from_published(rho, size=2, form="ICC2", **figures)
    paper = from_published(rho, n_groups=85, size=2, form="ICC2", **figures)
    # The figures have two decimals, and the limits move by more than the estimate does.
    assert [*paper.conf_int_rho()] == approx(figures["interval"], abs=0.03)


@pytest.mark.parametrize("form", ["ICC1", "ICC2", "ICC3k"])
@pytest.mark.parametrize("interval", [(0.99, 0.99), (0.99, 1)])
def test_limits_that_round_to_the_estimate(form, interval):
    options = {"size": 2, "form": form, "interval": interval}
    assert round(from_published(0.99, n_groups=400, **options).conf_int_rho().low, 2) == 0.99
    with pytest.raises(ValueError, match="too few digits. Give n_groups"):
        from_published(0.99, **options)
    with pytest.warns(iccstats.DataWarning, match="disagrees"):
        from_published(0.99, n_groups=4, **options)
