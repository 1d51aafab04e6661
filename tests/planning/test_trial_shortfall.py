"""The stated power of a trial is its real power."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

from iccstats import ClusterTrial, from_published
from iccstats._planning.trials.power import Difference, first_whole
from iccstats._planning.trials.shortfall import beta_binomial_shape, chance_of_separation, corrected
from iccstats._planning.trials.sizes import SizeClasses

N_TRIALS = 10_000
# The approximation is allowed 0.01, and three standard errors of the simulation are 0.012.
CLOSE = 0.022
RARE = {"proportions": (0.02, 0.08)}
SKEWED = [5, 5, 10, 10, 100]


def formula_power(trial, count, effect=None, proportions=None):
    return trial._formula_power(count, Difference.of(effect, 1, proportions), trial.rho)


def simulated_power(trial, count, effect=None, proportions=None):
    """The power of the t test with estimated weights, from a mean for every cluster."""
    rng, rho = np.random.default_rng(0), trial.rho
    is_second = np.arange(count + round(count * trial.ratio)) >= count
    arms = np.column_stack([~is_second, is_second]).astype(float)
    recruited = rng.choice(np.atleast_1d(trial.size).astype(int), (N_TRIALS, len(arms)))
    sizes = rng.binomial(recruited, 1 - trial.dropout)
    is_seen, divisor = sizes > 0, np.maximum(sizes, 1)
    df, df_within = is_seen.sum(axis=1) - 2, np.maximum((divisor - 1).sum(axis=1), 1)
    if proportions is None:
        means = rng.normal(effect * is_second, np.sqrt(rho + (1 - rho) / divisor))
        within = (1 - rho) * rng.chisquare(df_within) / df_within
    else:
        truth, weight = arms @ proportions, 1 / rho - 1
        chances = rng.beta(weight * truth, weight * (1 - truth), sizes.shape)
        means = rng.binomial(sizes, chances) / divisor
        within = (sizes * means * (1 - means)).sum(axis=1) / df_within

    def fit(weights):
        totals = weights @ arms
        centres = (weights * means) @ arms / totals
        return totals, centres, (weights * (means - centres @ arms.T) ** 2).sum(axis=1) / df

    with np.errstate(all="ignore"):  # a trial without a test gives NaN, and does not reject
        totals, _, mean_square = fit(sizes)
        typical = (totals - sizes**2 @ arms / totals).sum(axis=1) / df
        between = np.maximum(mean_square - within, 0) / typical
        totals, centres, mean_square = fit(sizes / (sizes * between[:, None] + within[:, None]))
        t = np.diff(centres)[:, 0] / np.sqrt(mean_square * (1 / totals).sum(axis=1))
    if trial.alternative == "two-sided":
        return np.mean(np.abs(t) > stats.t.isf(trial.alpha / 2, df))
    sign = 1 if trial.alternative == "greater" else -1
    return np.mean(sign * t > stats.t.isf(trial.alpha, df))


@pytest.mark.parametrize(
    ("trial", "count", "aim"),
    [
        (ClusterTrial(0.02, 50, ratio=3), 8, RARE),
        (
            ClusterTrial(0.02, 50, ratio=1 / 3, alternative="less"),
            21,
            {"proportions": (0.08, 0.02)},
        ),
        (ClusterTrial(0.2, 50), 3, {"proportions": (0.2, 0.8)}),
        (ClusterTrial(0.01, SKEWED, ratio=10), 4, {"effect": 0.38}),
        (ClusterTrial(0.01, SKEWED, alpha=0.01, alternative="less"), 8, {"effect": -0.42}),
        (ClusterTrial(0.002, [10] * 19 + [400]), 25, {"effect": 0.17}),
        (ClusterTrial(0.001, [2, 2, 40, 40]), 8, {"proportions": (0.2, 0.37)}),
        (ClusterTrial(0.1, 2, dropout=0.6), 5, {"effect": 2.2}),
    ],
)
def test_the_stated_power_is_that_of_simulated_trials(trial, count, aim):
    simulated = simulated_power(trial, count, **aim)
    assert formula_power(trial, count, **aim) > simulated + 0.03
    assert trial.power(count, **aim) == approx(simulated, abs=CLOSE)


def test_a_trial_whose_arms_are_constant_does_not_count_as_a_success():
    trial, aim = ClusterTrial(0.01, 2), {"proportions": (0.05, 0.95)}
    simulated = simulated_power(trial, 3, **aim)
    assert formula_power(trial, 3, **aim) > simulated + 0.5
    # Twelve binary outcomes are too few for the approximation to be close, but it must be safe.
    assert trial.power(3, **aim) < simulated
    no_events = stats.betabinom.pmf(0, 2, 99 * 0.05, 99 * 0.95)
    classes = SizeClasses.of(np.array([2]), 0, 0)
    found = chance_of_separation(Difference.of(None, 1, **aim), 0.01, classes, (3, 3))
    assert found == approx(no_events**6)


def test_a_covariate_costs_what_it_costs_an_analysis_of_covariance():
    trial = ClusterTrial(0.1, 20, explained=(0.5, 0))
    rng, arm = np.random.default_rng(0), np.repeat([0, 1], 4)
    covariate, noise = rng.standard_normal((2, N_TRIALS, 8))
    means = trial.detectable_effect(4) * arm + 0.05**0.5 * covariate + 0.095**0.5 * noise
    x = np.stack(np.broadcast_arrays(arm, 1, covariate), axis=-1)
    inverse = np.linalg.inv(x.mT @ x)
    slopes = inverse @ x.mT @ means[..., None]
    variance = ((means - (x @ slopes)[..., 0]) ** 2).sum(axis=1) / 5
    t = slopes[:, 0, 0] / np.sqrt(variance * inverse[:, 0, 0])
    # This loss is exact, so allow only three standard errors of the simulation.
    assert np.mean(np.abs(t) > stats.t.isf(0.025, 5)) == approx(0.8, abs=0.012)


def test_the_check_values_lose_nothing():
    # These are the noncentral t's figures for equal clusters and a normal outcome.
    assert ClusterTrial(0.1, 10).power(16, effect=1, sd=5**0.5) == approx(0.80177, abs=5e-6)
    plan = ClusterTrial(0.18035, 20).n_groups(effect=0.25)
    assert plan == 57
    assert "lowered" not in plan.report()


@pytest.mark.parametrize("count", [2, 30, 10**7])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_equal_normal_clusters_have_exactly_the_power_of_the_formula(count, alternative):
    trial = ClusterTrial(0.1, 10, ratio=2, alternative=alternative)
    arguments = count, Difference.of(count**-0.5, 1, None), trial.rho
    assert trial._real_power(*arguments) == approx(trial._formula_power(*arguments), abs=1e-9)


def test_a_gain_is_never_added():
    trial = ClusterTrial(0.02, 50, ratio=1 / 3)
    assert simulated_power(trial, 24, **RARE) > trial.power(24, **RARE) + 0.03
    assert trial.power(24, **RARE) == formula_power(trial, 24, **RARE)


def test_a_loss_is_phased_in():
    found = [corrected(0.8, loss) for loss in (-0.1, 0.02, 0.03, 0.04, 0.2, 0.9)]
    assert found == approx([0.8, 0.8, 0.78, 0.76, 0.6, 0])


@pytest.mark.parametrize(("proportion", "rho", "size"), [(0.02, 0.1, 50), (0.7, 0.6, 3)])
def test_the_shape_is_that_of_the_beta_binomial(proportion, rho, size):
    weight = 1 / rho - 1
    expected = stats.betabinom(size, weight * proportion, weight * (1 - proportion)).stats("sk")
    assert beta_binomial_shape(proportion, rho, size) == approx(expected)


def test_every_route_uses_the_corrected_power():
    pilot = from_published(0.02, n_groups=30, size=50)
    trial = ClusterTrial(pilot, 50, ratio=3)
    plan = trial.n_groups(**RARE)
    assert simulated_power(trial, plan.n_groups, **RARE) == approx(plan.achieved, abs=CLOSE)
    assert trial.power(plan - 1, **RARE) < 0.8 <= trial.power(plan, **RARE) == plan.achieved
    assert plan.at_upper == ClusterTrial(plan.rho_upper, 50, ratio=3).n_groups(**RARE)
    assert pickle.loads(pickle.dumps(plan)).report() == plan.report()

    size = trial.size_for(14, **RARE).size
    powers = [ClusterTrial(pilot, n, ratio=3).power(14, **RARE) for n in (size - 1, size)]
    assert powers[0] < 0.8 <= powers[1]

    curve, _, mark = trial.plot(Figure().subplots(), **RARE).lines
    counts, powers = curve.get_data()
    assert powers == approx([trial.power(count, **RARE) for count in counts])
    assert np.ravel(mark.get_data()) == approx([plan.n_groups, plan.achieved])

    # The pilot's exact confidence curve, at evenly spaced levels.
    f = (1 + 49 * 0.02) / 0.98 / stats.f.ppf((np.arange(400) + 0.5) / 400, 29, 1470)
    rhos = np.maximum((f - 1) / (f + 49), 0)
    expected = np.mean([ClusterTrial(rho, 50, ratio=3).power(plan, **RARE) for rho in rhos])
    assert trial.assurance(plan, **RARE) == approx(expected, abs=2e-4)


def test_the_ceiling_on_the_power_is_corrected_too():
    trial, largest = (ClusterTrial(0.1, size, ratio=3) for size in (50, 10**9))
    ceiling = largest.power(9, **RARE)
    assert ceiling < 0.7 < formula_power(largest, 9, **RARE)
    fewest = largest.n_groups(**RARE, power=0.7).n_groups
    with pytest.raises(ValueError, match=f"ceiling is {ceiling:.3f}.*at least {fewest} clusters"):
        trial.size_for(9, **RARE, power=0.7)
    assert trial.size_for(fewest, **RARE, power=0.7).achieved >= 0.7


def test_the_detectable_effect_has_the_real_power():
    trial = ClusterTrial(0.01, SKEWED, ratio=10)
    effect = trial.detectable_effect(4)
    assert trial.power(4, effect=effect) == approx(0.8)
    assert simulated_power(trial, 4, effect) == approx(0.8, abs=CLOSE)


def test_no_effect_is_detectable_if_dropout_often_leaves_no_test():
    trial = ClusterTrial(0.1, 1, dropout=0.5)
    # A test needs three of the four clusters, which happens 5 times in 16.
    assert trial.power(2, effect=1000) == approx(5 / 16, abs=CLOSE)
    with pytest.raises(ValueError, match="too few clusters for a test. The ceiling is 0.3"):
        trial.detectable_effect(2)


def test_the_search_finds_the_first_count_although_the_power_has_dips():
    # Between the steps of the small arm, a cluster in the large one adds to the loss from pooling.
    trial, aim = ClusterTrial(0.1, 50, ratio=0.1), {"proportions": (0.1, 0.01)}
    counts = np.arange(15, 120)
    powers = np.array([trial.power(count, **aim) for count in counts])
    peaks = powers[:-1][(np.diff(powers) < 0) & (powers[:-1] > trial.alpha)]
    assert len(peaks) > 5
    for target in [*peaks, 0.8]:
        assert trial.n_groups(**aim, power=target) == counts[powers >= target][0]


def test_a_search_steps_back_over_dips_and_finds_a_hump():
    assert first_whole(lambda n: n in (30, 41) or n > 50, 1, 1000) == 30
    assert first_whole(lambda n: 100 <= n <= 300, 1, 1000) == 100
    assert first_whole(lambda n: n == 1000, 1, 1000) == 1000
    assert first_whole(lambda n: False, 1, 1000) is None


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.floats(0, 1),
    st.lists(st.integers(1, 500), min_size=1, max_size=8),
    st.integers(2, 40),
    st.integers(2, 40),
)
def test_the_losses_ignore_the_order_of_the_arms_and_of_the_sizes(rho, sizes, first, second):
    rise = Difference.of(None, 1, (0.2, 0.5))
    fall = Difference.of(None, 1, (0.5, 0.2))
    one = ClusterTrial(rho, sizes, ratio=second / first)._real_power(first, rise, rho)
    other = ClusterTrial(rho, sizes[::-1] * 2, ratio=first / second)._real_power(second, fall, rho)
    assert one == approx(other, abs=1e-9)
