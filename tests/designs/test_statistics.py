import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from iccstats._designs import OneWay
from iccstats._designs.families import Families, grouped_moments
from iccstats._designs.linear.pivot import PivotCurve
from iccstats._designs.one_way.jackknife import JackknifeCurve
from iccstats._methods import Options, apply
from iccstats._numerics import fisher


def random_families(rng, n=6, k=9):
    """A batch in which every sample has its own sizes, some of them zero."""
    sizes = rng.integers(0, 7, size=(n, k))
    sizes[:, :4] = np.maximum(sizes[:, :4], 2)
    within = rng.gamma(np.maximum(sizes - 1, 0) / 2, 2)
    return Families(sizes, rng.normal(size=(n, k)), within)


def one_of(batch, i):
    keep = batch.sizes[i] > 0
    return Families(batch.sizes[i][keep], batch.means[i][keep], batch.within[i][keep])


def test_a_batch_gives_the_intervals_of_its_members():
    batch = random_families(np.random.default_rng(1))
    for make in (lambda families: PivotCurve(families.tabulate()), JackknifeCurve):
        singly = [make(one_of(batch, i)).interval(0.1) for i in range(6)]
        assert_allclose(np.transpose(make(batch).interval(0.1)), singly, atol=1e-10)


@pytest.mark.parametrize("method", ["pivot", "jackknife", "f", "z", "z*", "plugin-lrt"])
def test_a_batch_gives_the_comparisons_of_its_members(method):
    rng = np.random.default_rng(2)
    batches = [random_families(rng), random_families(rng)]

    def run(families):
        designs = [OneWay(each.tabulate(), families=each) for each in families]
        answer = apply(method, designs, Options(), alpha=0.05, null=0)
        return [answer.outcome.pvalue, *(answer.limits or ())]

    singly = [run([one_of(batch, i) for batch in batches]) for i in range(6)]
    assert_allclose(np.transpose(run(batches)), singly, atol=1e-8)


def test_scale_round_trips_and_rebases():
    rho = np.array([-0.0999, 0, 0.3, 1 - 1e-12])
    t = fisher.from_rho(rho, 11)
    assert_allclose(fisher.to_rho(t, 11), rho, atol=1e-15)
    assert_allclose(fisher.rebase(t, 11, 4), fisher.from_rho(rho, 4), atol=1e-12)
    assert fisher.to_rho(fisher.LOWEST, 11) == -0.1


def test_moments_across_blocks_match_pandas():
    rng = np.random.default_rng(3)
    codes, values = rng.integers(0, 50, 300_000), rng.normal(size=300_000)
    counts, anchors, offsets, squares = grouped_moments(values, codes, 50)
    found = np.column_stack([counts, anchors + offsets, squares / (counts - 1)])
    assert_allclose(
        found, pd.Series(values).groupby(codes).agg(["count", "mean", "var"]), atol=1e-11
    )
