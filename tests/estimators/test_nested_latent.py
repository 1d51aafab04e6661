"""Three levels of binary outcomes and counts, and the shares of the levels."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, special, stats

import iccstats
from iccstats import BinaryICC, ClusterTrial, CountICC, NestedICC

pytestmark = pytest.mark.filterwarnings("ignore::iccstats.BoundaryWarning")
LEVELS = ["practice", "doctor"]
CRITICAL = stats.chi2.ppf(0.95, 1)


def visits(seed=0):
    rng = np.random.default_rng(seed)
    doctor = np.arange(30).repeat(rng.integers(3, 9, 30))
    x, time = rng.integers(2, size=len(doctor)), rng.choice([1.0, 2.0], len(doctor))
    eta = rng.normal(size=10)[doctor // 3] + rng.normal(size=30)[doctor] + 0.5 * x
    return pd.DataFrame(
        {
            "practice": doctor // 3,
            "doctor": doctor,
            "x": x,
            "time": time,
            "yes": rng.binomial(1, special.expit(1.3 * eta)),
            "count": rng.negative_binomial(3, 3 / (3 + 3 * time * np.exp(0.6 * eta))),
        }
    )


DATA = visits()
MODELS = {
    "logit": {"value": "yes", "distribution": "binomial"},
    "probit": {"value": "yes", "distribution": "binomial", "link": "probit", "covariates": ["x"]},
    "counts": {"value": "count", "distribution": "negative-binomial", "exposure": "time"},
}


def fit(data=DATA, **options):
    return NestedICC(groups=LEVELS, **options).fit(data)


@cache
def fitted(kind):
    return fit(**MODELS[kind])


def dense(kind, coefficients, outer, inner, theta=None):
    """The log-likelihood, by one fixed grid for each level and the textbook densities."""
    z = np.linspace(-6.5, 6.5, 53)
    weights = special.softmax(-z * z / 2)
    columns = ["doctor", "x", "yes"] if kind != "counts" else ["doctor", "time", "count"]
    cells = DATA.groupby(columns).size().reset_index()
    doctor, given_, y, repeats = (cells[name].to_numpy()[:, None, None] for name in cells)
    eta = coefficients[0] + outer**0.5 * z[:, None] + inner**0.5 * z
    if kind == "logit":
        logs = special.log_expit((2 * y - 1) * eta)
    elif kind == "probit":
        logs = special.log_ndtr((2 * y - 1) * (eta + coefficients[1] * given_))
    else:
        mean = given_ * np.exp(eta)
        logs = special.gammaln(y + theta) - special.gammaln(theta) - special.gammaln(y + 1)
        logs = logs + y * np.log(mean / theta) - (y + theta) * np.log1p(mean / theta)
    starts = np.unique(doctor, return_index=True)[1]
    of_doctors = np.exp(np.add.reduceat(repeats * logs, starts)) @ weights
    return np.log(of_doctors.reshape(10, 3, -1).prod(axis=1) @ weights).sum()


@pytest.mark.parametrize("kind", MODELS)
def test_the_fit_is_the_maximum_of_a_dense_quadrature(kind):
    result = fitted(kind)
    coefficients = result["doctor"].params.iloc[1:].tolist()
    rest = [*result.variance_components.iloc[:2], *([result.theta] if kind == "counts" else [])]
    point, q = np.array(coefficients + rest), len(coefficients)

    def llf(at):
        return dense(kind, at[:q], *at[q:])

    assert min(rest) > 0
    assert result.llf == approx(llf(point), abs=1e-5)
    slopes = [(llf(point + step) - llf(point - step)) / 2e-4 for step in 1e-4 * np.eye(len(point))]
    assert slopes == approx(np.zeros(len(point)), abs=1e-3)


def dense_profile(part, rho):
    """The least deviance of the logit model at this share, and the parameters that give it."""

    def parameters(free):
        other = free[1] ** 2
        own = rho / (1 - rho) * (np.pi**2 / 3 + other * (part != "both"))
        split = own * np.sin(free[1]) ** 2, own * np.cos(free[1]) ** 2
        return free[:1], *{"outer": (own, other), "inner": (other, own), "both": split}[part]

    best = optimize.minimize(
        lambda free: -2 * dense("logit", *parameters(free)), [0.0, 0.8], tol=1e-3
    )
    return best.fun, parameters(best.x)


@pytest.mark.parametrize("part", ["outer", "both", "inner"])
def test_the_limits_are_those_of_a_dense_profile(part):
    result = fitted("logit")
    limits = {
        "outer": result["practice"],
        "both": result["doctor"],
        "inner": result["doctor"]._of_inner_share,
    }[part].conf_int_rho(method="profile")
    for rho in limits:
        rise = dense_profile(part, rho)[0] + 2 * result.llf
        assert rise == approx(CRITICAL, abs=2e-3) if rho > 0 else rise < CRITICAL


@pytest.mark.parametrize(("part", "level"), [("outer", "practice"), ("inner", "doctor")])
def test_the_default_shares_have_the_limits_of_a_dense_adjusted_profile(part, level):
    def adjusted(rho):
        deviance, (intercept, *variances) = dense_profile(part, rho)
        beside = sum(dense("logit", intercept + step, *variances) for step in (-1e-2, 1e-2))
        information = -(beside + deviance) / 1e-4
        return deviance + np.log(information * (1 + sum(variances) / (np.pi**2 / 3)))

    limits = fitted("logit").shares().loc[level, ["low", "high"]]
    least = optimize.minimize_scalar(adjusted, bounds=tuple(limits), options={"xatol": 1e-3}).fun
    for rho in limits:
        rise = adjusted(rho) - least
        assert rise == approx(CRITICAL, abs=2e-3) if rho > 0 else rise < CRITICAL


def test_the_lower_limit_for_counts_is_that_of_a_dense_profile():
    result = fitted("counts")
    rho = result["doctor"].conf_int_rho(method="profile").low

    def deviance(free):
        intercept, angle, theta = free[0], free[1], np.exp(free[2])

        def excess(total):
            mean = DATA.time.mean() * np.exp(intercept + total / 2)
            return total / (total + np.log1p(1 / mean + 1 / theta)) - rho

        total = optimize.brentq(excess, 0, 20)
        split = total * np.sin(angle) ** 2, total * np.cos(angle) ** 2
        return -2 * dense("counts", [intercept], *split, theta)

    least = optimize.minimize(deviance, [1.0, 0.8, 1.0], tol=1e-3).fun
    assert least + 2 * result.llf == approx(CRITICAL, abs=2e-3)


def test_without_an_outer_variance_the_fit_is_that_of_one_level():
    first = DATA[DATA.doctor < 8]
    # Every practice is alike, but for the covariate, which is not in the model.
    data = pd.concat([first.assign(practice=at, doctor=first.doctor + 8 * at) for at in range(3)])
    data = data.reset_index(drop=True)
    with pytest.warns(iccstats.BoundaryWarning, match="variance of 'practice' is estimated at 0"):
        result = fit(data, **MODELS["logit"], check_data=False)
    single = BinaryICC(value="yes", groups="doctor", check_data=False).fit(data)
    assert result.rho.tolist() == approx([0, single.rho], abs=1e-5)
    assert result.llf == approx(single.llf, abs=1e-5)
    assert result["practice"].conf_int_rho().low == 0


@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6))
def test_order_labels_event_and_aggregation_change_nothing(seed):
    rng, expected = np.random.default_rng(seed), fitted("probit")
    data = DATA.sample(frac=1, random_state=seed, ignore_index=True)
    data = data.assign(practice=rng.permutation(10)[data.practice], doctor=-data.doctor)
    words = data.assign(yes=data.yes.map({0: "no", 1: "yes"}))
    table = data.groupby([*LEVELS, "x"], as_index=False).yes.agg(yes="sum", n="count")
    for found, sign in (
        (fit(words, **MODELS["probit"], event="no"), -1),
        (fit(table, **MODELS["probit"], trials="n"), 1),
    ):
        assert found.rho.tolist() == approx(expected.rho.tolist(), abs=1e-5)
        assert found.observed.rho.tolist() == approx(expected.observed.rho.tolist(), abs=1e-5)
        assert sign * found["doctor"].params.x == approx(expected["doctor"].params.x, abs=1e-5)
        assert found.nobs == len(DATA)


@pytest.mark.parametrize("kind", MODELS)
def test_the_score_of_the_fitted_rows_is_their_likelihood(kind):
    icc = NestedICC(groups=LEVELS, **MODELS[kind])
    assert icc.fit(DATA).llf == approx(icc.score(DATA) * len(DATA), abs=1e-5)


def test_the_observed_scale_is_the_linear_model_of_the_rates():
    linear = fit(DATA.assign(rate=DATA["count"] / DATA.time), value="rate").using("robust")
    found = fitted("counts").observed.to_frame()[["rho", "low", "high"]]
    assert found.to_numpy() == approx(linear.to_frame()[["rho", "low", "high"]].to_numpy())


def test_the_median_odds_ratio_is_that_of_random_pairs():
    shares = fitted("logit").shares()
    pairs = (
        np.random.default_rng(0).normal(size=(2, 400_000, 1)) * shares.variance.to_numpy() ** 0.5
    )
    medians = np.exp(np.median(np.abs(pairs[0] - pairs[1]), axis=0))
    assert shares.median_ratio.tolist() == approx(medians, rel=0.01)  # the Monte Carlo error
    assert shares.share.cumsum().tolist() == approx(fitted("logit").rho.tolist(), abs=1e-6)


def test_the_inner_share_of_normal_data_has_the_limits_of_its_pivot():
    oxide = iccstats.datasets.load_oxide()
    wafers, lots = (
        oxide.groupby(by).Thickness.transform("mean") for by in (["Lot", "Wafer"], "Lot")
    )
    deviations = oxide.Thickness - wafers, wafers - lots, lots - lots.mean()
    rng = np.random.default_rng(0)
    error, of_wafers, of_lots = (
        each @ each / rng.chisquare(df, 10**6)
        for each, df in zip(deviations, (48, 16, 7), strict=True)
    )
    inner = np.maximum(of_wafers - error, 0) / 3
    outer = np.maximum(of_lots - error - 3 * inner, 0) / 9
    expected = np.quantile(inner / (inner + outer + error), [0.025, 0.975])
    result = NestedICC(value="Thickness", groups=["Lot", "Wafer"]).fit(oxide)
    assert result.shares().loc["Wafer", ["low", "high"]].tolist() == approx(expected, abs=1e-3)


def test_a_trial_takes_the_observed_correlation_within_the_randomised_unit():
    result = fitted("logit")
    practices = BinaryICC(value="yes", groups="practice").fit(DATA).observed.rho
    for name, rho in (("practice", practices), ("doctor", result.observed.rho["doctor"])):
        plans = [ClusterTrial(each, 20).n_groups(effect=0.3) for each in (result[name], rho)]
        assert plans[0].achieved == approx(plans[1].achieved)
    with pytest.raises(ValueError, match=r"randomised: result\['practice'\] or result\['doctor'\]"):
        ClusterTrial(result, 20)


def test_the_report_gives_the_shares_and_the_median_ratios():
    result = fitted("logit")
    (outer, inner), shares = result.shares().itertuples(), result.report().split(". ")[1:]
    assert shares == [
        f"Of the variance, {outer.share:.0%} (95% CI {outer.low:.0%} to {outer.high:.0%}) lay "
        f"between practices, {inner.share:.0%} (95% CI {inner.low:.0%} to {inner.high:.0%}) "
        f"between doctors of the same practice, and {1 - outer.share - inner.share:.0%} within "
        "doctors",
        f"The median odds ratio was {outer.median_ratio:.2f} between practices and "
        f"{inner.median_ratio:.2f} between their doctors",
        "We used a three-level logistic mixed model fitted by maximum likelihood, with the "
        "adjusted profile likelihood interval (adapted from Cox and Reid 1987), in iccstats "
        f"{iccstats.__version__}.",
    ]


def test_a_trial_and_the_summary_say_which_correlation_is_planned_with():
    result = fitted("logit").described(groups={"doctor": "GP"}, members="patient")
    trial = ClusterTrial(result["practice"], 20)
    assert (
        "This is the correlation of any two patients of one practice, with the same GP or not, so "
        "the plan is for practices with about as many GPs as those."
    ) in trial.n_groups(effect=0.3).report()
    assert "any two" not in ClusterTrial(result["doctor"], 20).n_groups(effect=0.3).report()
    assert f"randomises practice {trial.rho:.4f}" in " ".join(result.summary().as_text().split())


def test_a_report_of_low_counts_leads_with_the_observed_scale():
    low = DATA.assign(count=np.random.default_rng(0).binomial(DATA["count"], 0.08))
    for result in (
        CountICC(value="count", groups="doctor").fit(low),
        fit(low, value="count", distribution="negative-binomial"),
    ):
        assert result.report().startswith(result.observed.report().split(". ")[0])
        assert "Other approximations give a markedly lower latent ICC" in result.report()
    seizures = CountICC(value="seizures", groups="subject").fit(iccstats.datasets.load_epilepsy())
    assert "latent log scale" in seizures.report().split(". ")[0]


def test_the_messages_lead_here():
    with pytest.raises(ValueError, match='NestedICC with distribution="binomial"'):
        fit(DATA.assign(yes=DATA.yes.map({0: "no", 1: "yes"})), value="yes")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert 'set distribution="binomial"' in " ".join(fit(value="yes").notes)
    with pytest.warns(iccstats.AssumptionWarning, match="NestedICC.*distribution='binomial'"):
        BinaryICC(value="yes", groups=LEVELS).fit(DATA)
    with pytest.warns(iccstats.AssumptionWarning, match="overdispersed") as caught:
        fit(**MODELS["counts"] | {"distribution": "poisson"})
    assert f"gives {fitted('counts').rho['doctor']:.3g} for 'doctor'" in str(caught[0].message)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"distribution": "normal", "trials": 3}, "trials does not apply"),
        ({}, {"exposure": "time"}, "exposure does not apply"),
        ({}, {"distribution": "poisson", "link": "probit"}, "link does not apply"),
        ({"yes": 0}, {}, "is 0 in every row"),
        ({"yes": 0}, {"distribution": "poisson"}, "are all zero"),
        ({"yes": DATA.time / 4}, {"distribution": "poisson"}, "not a whole number"),
        ({"x": DATA.x * DATA.yes}, {"covariates": ["x"]}, "covariates separate"),
        ({"practice": 1}, {}, r"BinaryICC\(groups='doctor'\)"),
        ({"yes": DATA.doctor % 2}, {}, "does not vary within 'doctor'"),
    ],
)
def test_bad_input_is_refused(changes, options, message):
    with pytest.raises(ValueError, match=message):
        fit(DATA.assign(**changes), **MODELS["logit"] | options)


def test_a_formula_gives_the_fit_of_its_covariates():
    listed = NestedICC(value="yes", groups=LEVELS, covariates=["x"], distribution="binomial")
    written = NestedICC.from_formula("yes ~ x", LEVELS, distribution="binomial")
    pd.testing.assert_frame_equal(written.fit(DATA).shares(), listed.fit(DATA).shares())


@pytest.mark.parametrize(("n_practices", "method"), [(19, "adjusted-profile"), (20, "profile")])
def test_the_profile_is_adjusted_for_fewer_than_twenty_outer_groups(n_practices, method):
    more = visits(1).eval("practice = practice + 10").eval("doctor = doctor + 30")
    data = pd.concat([DATA, more])
    result = fit(data[data.practice < n_practices], **MODELS["logit"])
    for level in result.values():
        assert level.conf_int_rho() == level.conf_int_rho(method=method)
    inner_share = result["doctor"]._of_inner_share.conf_int_rho(method=method)
    assert [*result.shares().loc["doctor", ["low", "high"]]] == [*inner_share]
