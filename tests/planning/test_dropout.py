import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from iccstats import ClusterTrial
from iccstats._planning.trials.power import Difference


def power_by_enumeration(rho, sizes, dropout, count, effect):
    """The power from a sum over every number of individuals that a cluster can be left with."""
    known = np.mean(
        [
            sum(stats.binom.pmf(n, size, 1 - dropout) * n / (1 + (n - 1) * rho) for n in stay)
            for size in sizes
            for stay in [range(1, size + 1)]
        ]
    )
    df, shift = 2 * count - 2, effect * np.sqrt(count * known / 2)
    critical = stats.t.isf(0.025, df)
    return stats.nct.sf(critical, df, shift) + stats.nct.sf(critical, df, -shift)


@pytest.mark.parametrize("dropout", [0.05, 0.4, 0.8])
@pytest.mark.parametrize("rho", [0, 0.05, 0.6, 1])
@pytest.mark.parametrize("sizes", [[1], [2], [20], [3, 10, 200]])
def test_the_formula_averages_over_the_binomial_number_who_stay(sizes, rho, dropout):
    expected = power_by_enumeration(rho, sizes, dropout, 100, 0.08)
    trial = ClusterTrial(rho, sizes, dropout=dropout)
    found = trial._formula_power(100, Difference.of(0.08, 1, None), rho)
    assert found == approx(expected, abs=1e-5)  # the error of the quadrature


def test_a_cv_is_that_of_the_numbers_recruited():
    sizes = [10, 15, 25, 30]
    trial = ClusterTrial(0.1, 20, cv=np.std(sizes) / 20, dropout=0.3)
    # The correction for a cv is a second-order approximation.
    expected = power_by_enumeration(0.1, sizes, 0.3, 30, 0.3)
    assert trial.power(30, effect=0.3) == approx(expected, abs=0.003)


def test_the_power_is_that_of_simulated_trials():
    rng, shape = np.random.default_rng(0), (4000, 2, 20, 10)
    values = rng.normal(0, 0.2**0.5, (*shape[:3], 1)) + rng.normal(0, 0.8**0.5, shape)
    stays = rng.random(shape) > 0.3
    means = (values * stays).sum(axis=3) / np.maximum(stays.sum(axis=3), 1)
    rate = np.mean(stats.ttest_ind(means[:, 0], means[:, 1] + 0.45, axis=1).pvalue < 0.05)
    # Three standard errors of the simulation are 0.02. Without dropout the power is 0.06 higher.
    assert ClusterTrial(0.2, 10, dropout=0.3).power(20, effect=0.45) == approx(rate, abs=0.02)


def test_the_searches_give_the_numbers_to_recruit():
    trial = pickle.loads(pickle.dumps(ClusterTrial(0.05, 20, dropout=0.25)))
    size = trial.size_for(30, effect=0.25).size
    powers = [ClusterTrial(0.05, n, dropout=0.25).power(30, effect=0.25) for n in (size - 1, size)]
    assert powers[0] < 0.8 <= powers[1]
    plan = trial.n_groups(effect=0.25)
    assert plan.nobs == 20 * plan.total_groups
    assert plan > ClusterTrial(0.05, 20).n_groups(effect=0.25)


@pytest.mark.parametrize(
    ("dropout", "message"),
    [(20, "write 0.2"), (-0.1, "at least 0"), (1, "below 1"), ("a", "dropout")],
)
def test_bad_dropout(dropout, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ClusterTrial(0.05, 20, dropout=dropout)
