import numpy as np
import pytest
from pytest import approx

from iccstats._numerics.shares import Shares, heavy_tails


@pytest.mark.parametrize(("n", "each"), [(400, 1), (200, 4)])
def test_the_score_is_standard_normal_on_normal_data(n, each):
    parts = np.random.default_rng(0).chisquare(each, (4000, n))
    scores = Shares.of(parts, np.full(n, each)).score
    # The standard error of the mean is 0.016, and the variance is a large-sample one.
    assert scores.mean() == approx(0, abs=0.05)
    assert scores.std() == approx(1, abs=0.06)


def test_a_sum_is_worth_the_df_of_a_chi_square_with_its_variance():
    # The square of a Laplace variate has a squared coefficient of variation of 5, against 2.
    n = 200_000
    parts = np.random.default_rng(0).laplace(size=n) ** 2
    assert Shares.of(parts, np.ones(n)).worth == approx(2 * n / 5, rel=0.05)


def test_copies_within_clusters_are_worth_no_more_than_the_originals():
    parts = np.random.default_rng(0).chisquare(2, 30)
    copied = Shares.of(parts.repeat(3), np.full(90, 2)).within(np.arange(30).repeat(3))
    assert copied.worth == approx(Shares.of(parts, np.full(30, 2)).worth)


def test_the_data_cannot_tell_with_a_sum_of_zero_or_two_subjects():
    with np.errstate(invalid="ignore"):
        empty = Shares.of(np.zeros(9), np.ones(9)).score
    assert np.isnan(heavy_tails([np.array(9.0), empty], 9))
    assert np.isnan(heavy_tails([np.array(9.0)], 2))
    assert heavy_tails([np.array([1.6, 1.7]), np.array(0.0)], 9).tolist() == [0, 1]
