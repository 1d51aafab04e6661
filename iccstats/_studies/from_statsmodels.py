"""Taking over a model that was fitted with statsmodels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from iccstats._data.read.rows import Rows
from iccstats._data.read.statsmodels_fits import (
    PENALISED,
    check_fit,
    inner_labels,
    mixed_rows,
    ols_rows,
)
from iccstats._data.reduce.adjusted import from_design
from iccstats._fitting.one_way import fit_likelihood
from iccstats._notes import DataWarning, Note, announce, checking, quiet, silently
from iccstats._results.single import ICCResults
from iccstats._studies.nested.fit import fit_nested
from iccstats._studies.nested.reading import from_nested_rows
from iccstats._studies.nested.results import NestedResults
from iccstats._typing import Array


@quiet
def from_statsmodels(
    fit: Any, groups: Any = None, *, estimator: Any = None, check_data: bool = True
) -> ICCResults | NestedResults:
    """The intraclass correlation of a fitted statsmodels model, with exact inference.

    The model's data and design are fitted again, so the result does not inherit an optimiser's
    early stop, nor a parameter that was held fixed with ``free=``. If the model's own variances
    give another ρ, a note says so.

    Parameters
    ----------
    fit : MixedLM or OLS results
        A `MixedLM` must have a random intercept and nothing else random, or else one nested
        variance component besides; that gives the result of `NestedICC`. For more
        components, the error shows the call of `FacetICC` that fits them.
    groups : column name or array, optional
        For OLS: the family of each row, matched by position. A name needs a model that was made
        from a formula.
    estimator : BhargavaICC, EquicorrelationMLE or ReferencePosteriorICC instance, optional
        How to estimate; it must have no covariates of its own. The default is `EquicorrelationMLE`:
        for a `MixedLM` with its choice of ML or REML and ``nonnegative=True``, for OLS with REML.
    %(check_data)s

    Returns
    -------
    ICCResults or NestedResults
        The result of the estimator on the model's data.

    See Also
    --------
    EquicorrelationMLE : The estimate of a mixed model.
    NestedICC : Members in groups in groups.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> from iccstats import datasets, from_statsmodels
    >>> ols = smf.ols("weight ~ sex + Treatment", datasets.load_rat_pups()).fit()
    >>> print(from_statsmodels(ols, groups="Litter").conf_int_rho())
    ICC = 0.6658, 95% interval [0.3734, 0.8737] (robust)

    The residuals of littermates are far from independent, so the OLS standard errors are wrong.
    """
    with checking(check_data and getattr(estimator, "check_data", True)):
        return _refit(fit, groups, estimator)


def _refit(fit: Any, groups: Any, estimator: Any) -> ICCResults | NestedResults:
    from statsmodels.regression.linear_model import OLS
    from statsmodels.regression.mixed_linear_model import MixedLM

    model: Any = getattr(fit, "model", fit)
    kind = None if model is fit else type(model)
    check_fit(fit)
    if kind is MixedLM and model.k_vc == 1:
        return _nested(fit, groups, estimator)
    if estimator is not None:
        _check_estimator(estimator, model)
        groups = estimator.groups if groups is None and kind is OLS else groups
    if kind is MixedLM:
        _require_random_intercept(model, groups)
        rows, design = mixed_rows(model)
        reml = fit.method == "REML"
    elif kind is OLS:
        (rows, design), reml = ols_rows(fit, groups), True
    else:
        found = type(model).__name__
        raise TypeError(
            f"from_statsmodels takes the fit() of a MixedLM or an OLS model; got {found}. Weights, "
            "links and other covariance structures have no counterpart here."
        )
    if estimator is not None and estimator.groups is not None and estimator.groups is not groups:
        text = "The estimator's groups had no effect: the labels given for the model were used."
        rows = replace(rows, notes=(*rows.notes, Note(text)))
    missing = "drop" if estimator is None else estimator.missing
    population = from_design(*_complete(model, rows, design, missing))
    if kind is MixedLM:
        best = fit_likelihood(population, reml, nonnegative=True, publish=silently)
        notes = _departure(fit, [best.rho], best.nobs)
        if notes and getattr(model, "fe_pen", None):
            # Only the model records this penalty, which may be that of a later fit.
            raise ValueError(PENALISED)
        population = replace(population, notes=population.notes + notes)
    if estimator is None:
        return fit_likelihood(population, reml, nonnegative=kind is MixedLM)
    return cast(ICCResults, estimator._fit(population))


def _complete(
    model: Any, rows: Rows, design: Array, missing: str
) -> tuple[Rows, Array, tuple[str, ...]]:
    """The model's complete rows, their design matrix, and the names of its columns."""
    rows = rows.complete(missing)
    design = np.asarray(design if rows.kept is None else design[rows.kept], dtype=float)
    terms = tuple(map(str, model.exog_names[: design.shape[1]]))
    return replace(rows, covariates=_covariates(model, design, terms)), design, terms


def _covariates(model: Any, design: Array, terms: tuple[str, ...]) -> tuple[str, ...]:
    """What the model adjusts for. A term of its formula may have several columns."""
    spec = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    columns = {term: slice(at, at + 1) for at, term in enumerate(terms)}
    if spec is not None:  # it is patsy's or formulaic's
        columns = getattr(spec, "term_name_slices", None) or spec.term_slices
    return tuple(str(term) for term, at in columns.items() if (design[:, at] != 1).any())


def _levels(estimator: Any) -> int | None:
    """The number of levels of the mixed model that an estimator can take over, if any."""
    return getattr(type(estimator), "_mixed_model_levels", None)


def _departure(fit: Any, best: Sequence[float], nobs: int) -> tuple[Note, ...]:
    """A note if a MixedLM's correlations, outermost first, are not those of greatest likelihood.

    statsmodels does not record which parameters a fit held fixed, so only the figures can tell.
    """
    shared = np.cumsum([np.asarray(fit.cov_re)[0, 0], *fit.vcomp])
    own = shared / (shared[-1] + fit.scale)
    if np.all(np.abs(own - best) <= 1e-3):
        return ()
    given, found = (" and ".join(f"{rho:.3f}" for rho in each) for each in (own, best))
    finding = (
        f"The mixed model's own variances give an ICC of {given}, but the likelihood is greatest "
        f"at {found}. This result was estimated afresh from the data, with no parameter fixed."
    )
    cause = "Either the model's search stopped early, or a parameter was held fixed with free=."
    if nobs < fit.nobs:
        cause = "The model took a blank label for a group, whereas those rows were dropped here."
    # statsmodels has already warned of a search that did not converge.
    return (Note(finding, DataWarning if fit.converged else None, remedy=cause),)


def _nested(fit: Any, groups: Any, estimator: Any) -> NestedResults:
    model = fit.model
    _require_random_intercept(model, groups)
    inner, (rows, design) = inner_labels(model), mixed_rows(model)
    if getattr(model, "fe_pen", None):
        raise ValueError(PENALISED)
    if estimator is not None and not (
        _levels(estimator) == 3 and estimator.get_params() == type(estimator)().get_params()
    ):
        raise ValueError(
            "A MixedLM with a variance component goes to NestedICC. Leave estimator unset."
        )
    if fit.method != "REML":
        text = (
            "The model was fitted by ML, but three levels are estimated by REML, so the variances "
            "differ from its own."
        )
        rows = replace(rows, notes=(*rows.notes, Note(text, DataWarning)))
    names = str(model.data.exog_re_names[0]), str(model.exog_vc.names[0])
    rows, design, terms = _complete(model, rows, design, "drop")
    result = fit_nested(from_nested_rows(rows, inner.take(rows.kept), names, design, terms))
    if fit.method != "REML":
        return result
    notes = announce(_departure(fit, result.rho.tolist(), len(rows.values)))
    levels = tuple(replace(level, notes=level.notes + notes) for level in result._levels)
    return replace(result, notes=result.notes + notes, _levels=(levels[0], levels[1]))


def _check_estimator(estimator: Any, model: Any) -> None:
    if _levels(estimator) != 2:
        raise TypeError(
            "estimator must be an instance of BhargavaICC, EquicorrelationMLE or "
            f"ReferencePosteriorICC; got {estimator!r}."
        )
    outcome = getattr(model, "endog_names", None)
    if estimator._needs_rows() or estimator.value not in (None, outcome):
        raise ValueError(
            "The outcome and the covariates are those of the statsmodels model, so leave value, "
            "covariates and formula unset in the estimator. To use others, call its fit."
        )


def _require_random_intercept(model: Any, groups: Any) -> None:
    if groups is not None:
        raise ValueError("A MixedLM has its own groups, so leave groups unset.")
    has_slopes = model.k_re > 1 or (model.k_re == 1 and not np.all(model.exog_re == 1))
    if model.k_vc > 1 and not has_slopes:
        raise ValueError(_use_facets(model))
    if model.k_vc and not model.k_re:
        found = "a variance component but no random intercept"
    elif has_slopes or not model.k_re:
        found = "random slopes"
    else:
        return
    raise ValueError(
        f"This MixedLM has {found}, so one intraclass correlation cannot represent it. Refit it "
        'with a random intercept (re_formula="1") and at most one nested component.'
    )


def _use_facets(model: Any) -> str:
    """The call of `FacetICC` that fits a MixedLM with several variance components."""
    terms = facets = [str(name) for name in model.exog_vc.names]
    if model.n_groups > 1:  # statsmodels takes each component as nested in the groups
        subject = str(model.data.exog_re_names[0]) if model.k_re else "group"
        terms, facets = [subject, *terms], [f"{subject}/{name}" for name in facets]
    else:  # one group for all rows is its way of crossing the components
        subject, facets = facets[0], facets[1:]
    return (
        "This MixedLM has several variance components (vc_formula), and does not say which of them "
        "belongs to the thing that is measured. If each is an intercept for the levels of a "
        f"column, fit the same frame with FacetICC.from_formula(formula, groups={subject!r}, "
        f"facets={facets!r}, terms={terms!r}). Use the names of those columns, with the thing that "
        "is measured as groups."
    )
