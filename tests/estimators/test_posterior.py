import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pytest import approx
from scipy import integrate, special, stats

import iccstats
from iccstats import BhargavaICC, ReferencePosteriorICC
from iccstats._designs.families import Families
from iccstats._designs.linear.posterior import log_likelihood, log_prior
from iccstats._designs.one_way.training import proper_triples
from tests.helpers import (
    EXPECTED,
    LONG,
    correlation_matrix,
    dense_gls,
    dense_loglik,
    dense_prior,
    draw,
    fit,
    fit_each,
    frames,
    load,
    margin,
)

BAYES = ReferencePosteriorICC(**LONG)
SOLES = fit(ReferencePosteriorICC, "sole_patterns")


def from_summaries(k, size, rho, rng):
    """A balanced sample of any size and any admissible rho."""
    mean = rng.normal(size=k) * np.sqrt((1 + (size - 1) * rho) / size)
    var = (1 - rho) * rng.chisquare(size - 1, k) / (size - 1)
    return BAYES.fit_summaries(pd.DataFrame({"count": size, "mean": mean, "var": var}))


@pytest.mark.parametrize("name", ["sole_patterns", "dyestuff", "dyestuff2", "rat_pups"])
def test_independent_calculation(name):
    result, expected = fit(ReferencePosteriorICC, name), EXPECTED[name]["posterior"]
    found = [result.rho, result.posterior_mean, *result.conf_int_rho(), result.test_rho().statistic]
    wanted = [expected["median"], expected["mean"], *expected["interval"], expected["brc"]]
    assert found == approx(wanted, abs=1e-4)
    test = result.test_rho(method="ibf")
    assert {"n_training": test.n_training, **test.log_bayes_factors} == approx(
        expected["log_ibf"], abs=1e-4
    )
    assert np.isnan(test.pvalue)
    assert not any(test.monte_carlo_errors.values())


@pytest.mark.parametrize(
    ("k", "size", "rho"),
    [(2, 2, 0.3), (3, 2, 0), (3, 500, 0.5), (12, 4, 0.9999), (12, 5, -0.249999), (10**6, 3, 0.4)],
)
def test_equal_sizes_have_closed_forms(k, size, rho):
    result = from_summaries(k, size, rho, np.random.default_rng(0))
    for alpha in (0.05, 1e-4):
        exact = result.conf_int_rho(alpha, method="exact")
        assert tuple(result.conf_int_rho(alpha)) == approx(tuple(exact), abs=1e-9)
    a, b = (k - 1) / 2, k * (size - 1) / 2
    odds = result.test_rho(method="exact").statistic * a / b
    closed = special.betaln(a, b) - np.log(size) - a * np.log(odds) + (a + b) * np.log1p(odds)
    table = result._design.statistics
    assert result._posterior.log_evidence - log_likelihood(table, 0.0) == approx(
        closed, rel=1e-10, abs=1e-9
    )
    figures = [result.se, result.posterior_mean, result.posterior_mode, result.test_rho().statistic]
    assert np.isfinite([*figures, *result.conf_int_rho(method="hpd"), *result.bse]).all()


def test_the_mean_of_a_balanced_design_has_students_posterior():
    result, classical = fit(ReferencePosteriorICC, "dyestuff"), fit(BhargavaICC, "dyestuff")
    assert result.conf_int().loc["mean"].tolist() == approx(
        classical.conf_int().loc["mean"].tolist()
    )


@given(frames())
def test_density_is_the_dense_prior_times_the_dense_likelihood(data):
    result = BAYES.fit(data)
    bound = result.ppf(0)
    rho = np.array([bound * 0.99, bound / 2, 0, 0.4, 0.95])
    dense = [
        np.log(dense_prior(data.group, r)) + dense_loglik(data.value, data.group, r, reml=True)
        for r in rho
    ]
    assert np.ptp(np.log(result.pdf(rho)) - dense) < 1e-7
    assert integrate.quad(result.pdf, bound, result.rho)[0] == approx(0.5, abs=1e-7)


def test_prior_keeps_its_digits_at_the_lower_bound():
    table = SOLES._design.statistics
    single = Families(np.array([2, 3, 3, 9]), np.arange(4.0), np.ones(4)).tabulate()
    t = np.array([-35.0, -25.0])
    assert np.ptp(log_prior(single, t) - t) < 1e-9  # a finite density in rho
    assert np.ptp(log_prior(table, t)) < 1e-9  # two largest families: flat in t


def test_summaries_of_the_density():
    grid = np.linspace(-1 / 6, 1, 200_001)
    density = SOLES.pdf(grid)
    assert SOLES.posterior_mode == approx(grid[density.argmax()], abs=1e-5)
    assert SOLES.posterior_sd**2 == approx(
        np.trapezoid(density * (grid - SOLES.posterior_mean) ** 2, grid)
    )
    assert SOLES.cdf(SOLES.ppf([0, 0.01, 0.7, 1])) == approx([0, 0.01, 0.7, 1], abs=1e-10)
    assert (SOLES.pdf(-0.5), SOLES.cdf(-0.5), SOLES.pdf(2), SOLES.cdf(2)) == (0, 0, 0, 1)
    low, high = SOLES.conf_int_rho(0.1, method="hpd")
    assert SOLES.cdf(high) - SOLES.cdf(low) == approx(0.9)
    assert SOLES.pdf(low) == approx(SOLES.pdf(high), rel=1e-5)


def test_hpd_can_start_at_the_bound():
    result = BAYES.fit(
        pd.DataFrame({"value": [0, 2, 0.4, 1.8, 1.7, 0.1, 0.2, 1, 1.9], "group": [*"aabbccddd"]})
    )
    low, high = result.conf_int_rho(method="hpd")
    assert (low, result.cdf(high), result.posterior_mode) == approx((-0.5, 0.95, -0.5))


def test_variance_is_the_posterior_median_given_the_estimate_of_rho():
    data = load("sole_patterns")
    residual = dense_gls(data.intensity, data.family, SOLES.rho)[0]
    assert SOLES.variance == approx(
        stats.invgamma((len(data) - 1) / 2, scale=residual / 2).median()
    )


def test_joint_draws():
    draws = fit(ReferencePosteriorICC, "dyestuff").sample(5000, rng=1)
    means = load("dyestuff").groupby("Batch").Yield.mean()
    within, between = 24 * 2451.25, 5 * 11271.5
    for values, law in [
        (within / (draws.variance * (1 - draws.rho)), stats.chi2(24)),
        (between / (draws.variance * (1 + 4 * draws.rho)), stats.chi2(5)),
        (draws["mean"], stats.t(5, means.mean(), means.sem())),
    ]:
        assert stats.kstest(values, law.cdf).pvalue > 0.001
    pd.testing.assert_frame_equal(SOLES.sample(5), SOLES.sample(5))


def test_brc_for_another_null_value():
    groups = load("sole_patterns").family
    inverse = np.linalg.inv(correlation_matrix(groups, 0.3))

    def weighted(rho):
        ratio = inverse @ correlation_matrix(groups, rho)
        return (
            SOLES.pdf(rho) * (49 * np.log(np.trace(ratio) / 49) - np.linalg.slogdet(ratio)[1]) / 2
        )

    test = SOLES.test_rho(0.3, threshold=1)
    assert test.statistic == approx(integrate.quad(weighted, -1 / 6, 1)[0])
    assert (type(test), test.threshold, test.reject) == (iccstats.BRCTestResult, 1, True)
    assert SOLES.test_rho(0.3).reject is False


@pytest.mark.parametrize("sizes", [[3, 3, 3, 3], [1, 2, 3, 5]])
def test_ibf_for_another_null_value(sizes):
    data = draw(sizes, 0.5, np.random.default_rng(1))

    def b10(part):
        def integrand(rho):
            gain = [dense_loglik(part.value, part.group, r, reml=True) for r in (rho, 0.3)]
            return dense_prior(data.group, rho) * np.exp(gain[0] - gain[1])

        return integrate.quad(integrand, -1 / (max(sizes) - 1), 1, epsrel=1e-7)[0]

    factors = np.array([b10(data) / b10(data[data.group != out]) for out in range(4)])
    expected = np.log([factors.mean(), stats.gmean(factors), np.median(factors)])
    found = BAYES.fit(data).test_rho(0.3, method="ibf").log_bayes_factors
    assert list(found.values()) == approx(expected, abs=1e-6)


def test_training_samples_are_uniform_over_the_proper_triples():
    sizes = np.array([4, 4, 4, 4, 2, 2, 1, 1, 1, 3, 3, 2])
    within = np.array([1.0, 0, 0, 2, 0, 1, 0, 0, 0, 3, 0, 1])
    families = Families(sizes, np.array([0, 0, *range(1, 11)], dtype=float), within)
    proper = {
        trio
        for trio in itertools.combinations(range(12), 3)
        if within[list(trio)].any() and len({families.means[i] for i in trio if sizes[i] == 4}) > 1
    }
    rng = np.random.default_rng(0)
    triples, sampled = proper_triples(families, 100, rng)
    assert ({tuple(sorted(t)) for t in triples}, len(triples), sampled) == (
        proper,
        len(proper),
        False,
    )
    drawn = pd.Series(
        [tuple(sorted(t)) for _ in range(400) for t in proper_triples(families, 5, rng)[0]]
    )
    assert set(drawn) == proper
    assert stats.chisquare(drawn.value_counts()).pvalue > 0.001


def test_sampled_ibf_is_within_its_monte_carlo_error():
    result = fit(ReferencePosteriorICC, "rat_pups")
    whole, part = (result.test_rho(0.5, method="ibf", max_training=cap) for cap in (3000, 400))
    assert part.n_training == 400
    for name, error in part.monte_carlo_errors.items():
        assert 0 < abs(part.log_bayes_factors[name] - whole.log_bayes_factors[name]) < 4 * error


def test_ibf_on_many_families_is_sampled_in_bounded_memory():
    result = fit(ReferencePosteriorICC, "siblings")
    tracemalloc.start()
    test = result.test_rho(method="ibf")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (test.n_training, peak < 200e6) == (20_000, True)
    assert all(0 < error < 0.1 for error in test.monte_carlo_errors.values())


def test_a_bayes_factor_beyond_floats():
    test = from_summaries(600, 5, 0.8, np.random.default_rng(2)).test_rho(method="ibf")
    assert 500 < test.statistic / np.log(10) < np.inf
    assert f"e+{int(test.statistic / np.log(10))}" in test.summary().as_text()


@pytest.mark.parametrize("rho", [0.1, 0.5, 0.9])
def test_credible_interval_covers(rho):
    varied, one_large = (
        iccstats.calibrate(design, rho, method="equal-tailed", n_samples=1500).coverage.item()
        for design in (iccstats.RandomSizes(10), [2, 2, 2, 3, 3, 3, 4, 4, 5, 8])
    )
    assert varied == approx(0.95, abs=margin(0.95, 1500))
    # A credible interval is not exact: with one much larger family it is cautious near rho = 0.
    assert one_large > 0.95 - margin(0.95, 1500)


def test_two_posteriors():
    a, b = fit_each("sole_patterns", "split_2017", ReferencePosteriorICC)
    narrow = from_summaries(10**5, 3, 0.4, np.random.default_rng(4))
    low, high = a.conf_int_diff(b)
    for end, level in ((low, 0.025), (high, 0.975)):
        below = integrate.quad(lambda r, d=end: b.pdf(r) * a.cdf(r + d), -1 / 6, 1, limit=200)[0]
        assert below == approx(level, abs=1e-7)
    assert tuple(b.conf_int_diff(a)) == approx((-high, -low), abs=1e-8)
    assert a.test_equal(narrow).prob_greater == approx(1 - a.cdf(narrow.rho), abs=1e-4)
    test = a.test_equal(b)
    assert (type(test), a.test_equal(a).pvalue) == (iccstats.PosteriorTestResult, 1)
    assert a.conf_int_diff(b, test.pvalue).high == approx(0, abs=1e-8)
    assert iccstats.equality_test(a, b, narrow).method == "robust"  # the tails are heavy


def test_summaries_use_words_and_no_p_values():
    reports = [SOLES, SOLES.test_rho(), SOLES.test_rho(method="ibf"), SOLES.test_equal(SOLES)]
    texts = [report.summary().as_text().lower() for report in reports]
    assert all("strong evidence against" in " ".join(text.split()) for text in texts[:3])
    for text in texts:
        assert not any(word in text for word in ("p-value", "pvalue", "p =", " p\n", "nan"))


def test_refusals():
    with pytest.raises(ValueError, match="no proper training sample.*BRC"):
        ReferencePosteriorICC().fit([[1, 2, 4], [5, 7]]).test_rho(method="ibf")
    with pytest.raises(ValueError, match="improper.*BhargavaICC"):
        ReferencePosteriorICC().fit([[0.1, 0.2, 0.6], [0.3, 0.2, 0.4], [5, 7]])
    with pytest.raises(ValueError, match="one-sided.*cdf"):
        SOLES.test_rho(alternative="greater")
    with pytest.raises(ValueError, match='ReferencePosteriorICC.*"exact"'):
        fit(BhargavaICC, "dyestuff").conf_int_rho(method="hpd")
