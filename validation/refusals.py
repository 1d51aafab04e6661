"""Count the ordinary samples that an iterative fit refuses, or leaves without an interval.

python validation/refusals.py [samples of each kind] [kind ...]

Each sample draws its own size and variances from its seed. A sample is `impossible` if the fit
says that these data cannot identify what was asked, as when a binary outcome has no events. Any
other error is a refusal, and so is an estimate or a limit of the default interval that is NaN.
"""

import re
import sys
import warnings
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import iccstats as icc

IMPOSSIBLE = re.compile("cannot be estimated")
RATED = {"value": "y", "groups": "p", "rater": "r"}
GROUPED = {"value": "y", "groups": "p"}


def table(rng, shape, missing=0.0):
    """A crossed table, with a normal effect for every set of factors. Some variances are 0."""
    y = np.zeros(shape)
    for varies in list(np.ndindex(*[2] * len(shape)))[1:]:
        if all(varies):
            spread = rng.uniform(0.2, 1)
        elif varies[0] and sum(varies) == 1:
            spread = rng.choice([0.5, 2, 2, 10])
        else:
            spread = rng.choice([0, 0.3, 0.8])
        y = y + rng.normal(0, spread, np.where(varies, shape, 1))
    levels = np.indices(shape).reshape(len(shape), -1)
    data = pd.DataFrame(dict(zip("prot", levels, strict=False))).assign(y=y.ravel())
    if rng.uniform() < 0.3:  # scores in whole points, which brings ties
        data["y"] = data.y.round()
    return data[rng.uniform(size=len(data)) >= missing]


def families(rng):
    """The family of each row, for families of equal or of unequal size."""
    n_groups = rng.choice([8, 15, 30, 60])
    size = rng.choice([2, 3, 5, 10])
    sizes = size if rng.uniform() < 0.5 else 1 + rng.poisson(size - 0.5, n_groups)
    return np.arange(n_groups).repeat(sizes)


def effects(rng, groups):
    return rng.normal(0, rng.choice([0, 0.3, 0.55, 1, 1.5]), groups.max() + 1)[groups]


def fit_facets(data):
    return [icc.FacetICC(**GROUPED, facets=["r", "o"]).fit(data)]


def facets_complete(rng):
    return fit_facets(table(rng, (rng.integers(5, 40), rng.integers(2, 5), rng.integers(2, 4))))


def facets_with_gaps(rng):
    shape = (rng.integers(10, 40), rng.integers(2, 5), rng.integers(2, 4))
    return fit_facets(table(rng, shape, rng.choice([0.05, 0.2, 0.5])))


def facets_one_rater_twice(rng):
    data = table(rng, (rng.choice([10, 30, 100]), 2, 2))
    return fit_facets(data[(data.r == 0) | (data.o == 0)])


def facets_tiny(rng):
    return fit_facets(table(rng, (rng.integers(4, 8), rng.integers(2, 4), 2), 0.15))


def facets_near_perfect(rng):
    """Scores from 1 to 5 that agree, but for a rater's constant bias or up to two slips."""
    data = table(rng, (rng.integers(8, 30), rng.integers(2, 5), 2), 0.1)
    scores = rng.integers(1, 6, 30)[data.p] + rng.integers(2) * (data.r == 0).to_numpy()
    scores[rng.choice(len(data), rng.integers(3))] += 1
    return fit_facets(data.assign(y=scores))


def replicates(rng):
    shape = (rng.integers(5, 25), rng.integers(2, 5), rng.integers(2, 4))
    data = table(rng, shape, rng.choice([0.05, 0.3]))
    return [icc.RaterICC(**RATED, replicates=True).fit(data)]


def crossed_with_gaps(rng):
    data = table(rng, (rng.integers(8, 40), rng.integers(3, 7)), rng.choice([0.05, 0.3]))
    return [icc.RaterICC(**RATED, form=rng.choice(["ICC2", "ICC3"]).item()).fit(data)]


def nested(rng):
    shape = (rng.integers(4, 20), rng.integers(2, 5), rng.integers(2, 5))
    data = table(rng, shape, rng.choice([0, 0.1, 0.3]))
    return list(icc.NestedICC(value="y", groups=["p", "r"]).fit(data).values())


def binary(rng):
    groups = families(rng)
    x = rng.normal(size=len(groups))
    chances = special.expit(rng.uniform(-2, 1) + effects(rng, groups) + 0.3 * x)
    data = pd.DataFrame({"p": groups, "x": x, "y": rng.binomial(1, chances)})
    covariates = ["x"] if rng.uniform() < 0.3 else None
    link = rng.choice(["logit", "probit"]).item()
    return [icc.BinaryICC(**GROUPED, covariates=covariates, link=link).fit(data)]


def counts(rng, log_means, theta):
    groups = families(rng)
    x = rng.normal(size=len(groups))
    has_covariate = rng.uniform() < 0.3
    means = np.exp(rng.uniform(*log_means) + effects(rng, groups) + 0.3 * x * has_covariate)
    if np.isfinite(theta):
        means *= rng.gamma(theta, 1 / theta, len(groups))
    data = pd.DataFrame({"p": groups, "x": x, "y": rng.poisson(means)})
    return [icc.CountICC(**GROUPED, covariates=["x"] if has_covariate else None).fit(data)]


def nested_latent(rng, distribution):
    n_outer = rng.choice([5, 10, 20])
    parents = np.arange(n_outer).repeat(2 + rng.poisson(rng.choice([0, 2]), n_outer))
    inner = np.arange(len(parents)).repeat(2 + rng.poisson(rng.choice([0, 2, 10]), len(parents)))
    data = pd.DataFrame({"p": parents[inner], "r": inner, "x": rng.normal(size=len(inner))})
    eta = effects(rng, parents)[inner] + effects(rng, inner) + 0.3 * data.x.to_numpy()
    options = {"covariates": ["x"] if rng.uniform() < 0.3 else None}
    if distribution == "binomial":
        data["y"] = rng.binomial(1, special.expit(rng.uniform(-2, 1) + eta))
        options["link"] = rng.choice(["logit", "probit"]).item()
    else:
        excess = rng.gamma(3, 1 / 3, len(inner)) if rng.uniform() < 0.5 else 1
        data["y"] = rng.poisson(np.exp(rng.uniform(-1, 7) + eta) * excess)
    model = icc.NestedICC(value="y", groups=["p", "r"], distribution=distribution, **options)
    result = model.fit(data)
    if result.shares().isna().any(axis=None):
        raise ValueError("A share or one of its limits is NaN.")
    return list(result.values())


def normal_families(rng):
    groups = families(rng)
    return pd.DataFrame({"p": groups, "y": effects(rng, groups) + rng.normal(size=len(groups))})


def likelihood(rng, reml):
    return [icc.EquicorrelationMLE(**GROUPED, reml=reml).fit(normal_families(rng))]


def grouped(rng):
    data = pd.concat([normal_families(rng).assign(arm=arm) for arm in "abc"], ignore_index=True)
    data["p"] = data.arm + data.p.astype(str)
    model = icc.GroupedEquicorrelationMLE(**GROUPED, by="arm")
    return list(model.fit(data).values())


KINDS = {
    "facets_complete": facets_complete,
    "facets_with_gaps": facets_with_gaps,
    "facets_one_rater_twice": facets_one_rater_twice,
    "facets_tiny": facets_tiny,
    "facets_near_perfect": facets_near_perfect,
    "replicates": replicates,
    "crossed_with_gaps": crossed_with_gaps,
    "nested": nested,
    "nested_binary": partial(nested_latent, distribution="binomial"),
    "nested_counts": partial(nested_latent, distribution="negative-binomial"),
    "nested_poisson": partial(nested_latent, distribution="poisson"),
    "binary": binary,
    "poisson_small": partial(counts, log_means=(-1, 3), theta=np.inf),
    "poisson_large": partial(counts, log_means=(3, 10), theta=np.inf),
    "overdispersed": partial(counts, log_means=(-1, 8), theta=3),
    "ml": partial(likelihood, reml=False),
    "reml": partial(likelihood, reml=True),
    "grouped": grouped,
}


def outcome(kind, seed):
    """The outcome for one sample, with the reason if it was not fitted."""
    try:
        for result in KINDS[kind](np.random.default_rng(seed)):
            interval = result.conf_int_rho()
            if np.isnan([result.rho, interval.low, interval.high]).any():
                return "refused", "The estimate or a limit is NaN."
    except ValueError as error:
        return "impossible" if IMPOSSIBLE.search(str(error)) else "refused", str(error)
    return "fitted", ""


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_samples = int(sys.argv[1]) if sys.argv[1:] else 300
    for kind in sys.argv[2:] or KINDS:
        tally = Counter(fitted=0, impossible=0, refused=0)
        for seed in range(n_samples):
            verdict, reason = outcome(kind, seed)
            tally[verdict] += 1
            if reason:
                print(f"    seed {seed}, {verdict}: {reason[:110]}")
        print(kind, dict(tally), flush=True)
