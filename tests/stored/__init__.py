"""Pickles as users stored them. `python -m tests.stored [topic]` adds one in today's format.

A topic is a function in `__main__.py`, and its file holds only the objects that it returns.
A file is never rewritten: every later release must open it and reproduce its figures.
"""

import numpy as np

import iccstats
from iccstats._studies.nested.latent.results import LatentLevelResults


def unwidened(thing):
    """An object of format 4 or earlier, set to the method that was then its default."""
    result = getattr(thing, "results_", thing)
    is_widened = isinstance(result, iccstats.ICCResults) and result.has_heavy_tails
    if is_widened and result._method is None and not isinstance(result, iccstats.PosteriorResults):
        result = result.using(result._design.default_method)
    if hasattr(thing, "results_"):
        thing.results_ = result
        return thing
    return result


def figures(thing, pups):
    """Numbers that take the whole of a stored object to reproduce."""
    if isinstance(thing, iccstats.ICCSelector):
        return [*thing.table_.rho, thing.transform(pups).sum()]
    if hasattr(thing, "results_"):
        scored = pups.assign(size=pups.Litter % 2 + 2) if hasattr(thing, "size") else pups
        if isinstance(thing, iccstats.BinaryICC):
            scored = pups.assign(weight=pups.weight > 6)
        if isinstance(thing, iccstats.CountICC):
            scored = iccstats.datasets.load_epilepsy()
        if isinstance(thing, iccstats.KappaICC):
            scored = iccstats.datasets.load_diagnoses()
        extra = [] if isinstance(thing, iccstats.RaterICC) else [thing.score(scored)]
        return [*figures(thing.results_, pups), *extra]
    if isinstance(thing, iccstats.Interval):
        return [*thing, thing.estimate, len(thing.notes)]
    if isinstance(thing, iccstats.TestResult):
        assert thing.method in thing.summary().as_text()
        return [thing.statistic, thing.pvalue]
    if isinstance(thing, iccstats.ClusterTrial):
        return figures(thing.n_groups(effect=0.3), pups)
    if isinstance(thing, iccstats.TrialPlan):
        assert "in total" in thing.report()
        return [int(thing), thing.achieved, thing.nobs, thing.at_upper or 0]
    if isinstance(thing, iccstats.FacetPlan):
        assert "cheapest design" in thing.report()
        return [*thing.n.values(), thing.cost, *figures(thing.reliability, pups)]
    if isinstance(thing, iccstats.StudyPlan):
        return [thing.n_groups, thing.achieved, thing.sizes.n_groups]
    if isinstance(thing, iccstats.NestedSizes):
        return [len(iccstats.simulate(thing, (0.1, 0.2)))]
    if isinstance(thing, iccstats.ReliabilityTable):
        assert thing.report()
        assert len(thing.formatted()) == len(thing)
        return thing.to_frame()[["rho", "low", "high", "sem", "mean"]].to_numpy().ravel().tolist()
    assert thing.summary().as_text()
    if isinstance(thing, iccstats.MetaAnalysis):
        return [*thing.average, *thing.prediction, thing.i_squared, *thing.to_frame().low]
    if isinstance(thing, iccstats.KappaResults):
        return [thing.percent_agreement, *thing.conf_int_rho(), *thing.by_category().rho]
    if isinstance(thing, iccstats.MethodRegression):
        return [*thing.intercept, *thing.slope, thing.bias_at(140).estimate]
    if isinstance(thing, iccstats.LimitsOfAgreement) and thing.model != "difference":
        return [*thing.at([100, 150]).to_numpy().ravel(), *thing.ratio.upper, *thing.concordance()]
    if isinstance(thing, iccstats.LimitsOfAgreement):
        return [*thing.to_frame().to_numpy().ravel(), thing.sd, thing.n_groups]
    if isinstance(thing, iccstats.NestedResults):
        return [thing.llf, *(figure for level in thing.values() for figure in figures(level, pups))]
    if isinstance(thing, iccstats.GroupedResults):
        adjusted = len(thing[thing.labels[0]].params) > 2
        return [
            *thing.rho,
            thing.test_equal(method="robust" if adjusted else "jackknife").statistic,
        ]
    limits = thing.conf_int()
    # With covariates, or with few outer groups, the default is now the adjusted profile.
    if isinstance(thing, iccstats.BinaryResults | LatentLevelResults):
        limits.loc["rho"] = [*thing.conf_int_rho(method="profile")]
    if isinstance(thing, iccstats.FacetResults):  # this is no longer the default either
        limits.loc["rho"] = [*thing.conf_int_rho(method="generalized")]
    return np.append(limits.to_numpy(), [*thing.params, *thing.bse, thing.nobs]).tolist()
