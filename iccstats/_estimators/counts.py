"""Outcomes that are counts."""

from dataclasses import replace
from typing import Any

from iccstats._arguments import choose
from iccstats._designs.counts.design import DISTRIBUTIONS
from iccstats._estimators.adjustable import WithCovariates
from iccstats._fitting.sample import Columns, Sample, SizeColumn
from iccstats._studies.counts.fit import check_exposure, fit_counts, score_counts
from iccstats._studies.counts.results import CountResults
from iccstats._studies.nested.advice import with_merging_note


class CountICC(WithCovariates[CountResults]):
    """The intraclass correlation of counts, on the latent log scale and on the observed scale.

    ``fit`` takes a long frame with a row for each count, or one row of counts per family. The model
    needs every count, so there is no fit from summaries or from a lazy frame.

    Parameters
    ----------
    value : column name, optional
        The counts: whole numbers from 0 up.
    %(groups)s
    exposure : column name, float or array, optional
        The time, area or effort behind each count. The expected count is proportional to it.
    %(covariates)s
    %(formula)s
    distribution : {"negative-binomial", "poisson"}, default "negative-binomial"
        The distribution of the counts within a group. If they are overdispersed (they vary more
        than Poisson counts do), the Poisson model overestimates ρ and issues a warning.
    %(layout)s
    %(missing)s
    %(check_data)s

    Attributes
    ----------
    results_ : CountResults
        The result of the last fit.

    See Also
    --------
    CountResults : What the fit returns.
    NestedICC : Groups within groups.
    BinaryICC : A number of events out of a known number of trials.

    References
    ----------
    %(nakagawa)s

    Examples
    --------
    >>> from iccstats import CountICC, datasets
    >>> seizures = CountICC(value="seizures", groups="subject").fit(datasets.load_epilepsy())
    >>> round(seizures.rho, 2), round(seizures.theta, 1)
    (0.78, 7.2)

    Differences between patients account for 78% of the variance in the log rate of seizures.
    """

    _number_parameters = ("exposure",)

    def __init__(
        self,
        *,
        value: Any = None,
        groups: Any = None,
        exposure: Any = None,
        covariates: Any = None,
        formula: str | None = None,
        distribution: str = "negative-binomial",
        layout: str = "auto",
        missing: str = "drop",
        check_data: bool = True,
    ) -> None:
        super().__init__(
            value=value,
            groups=groups,
            covariates=covariates,
            formula=formula,
            layout=layout,
            missing=missing,
            check_data=check_data,
        )
        self.exposure = exposure
        self.distribution = distribution

    def _check_parameters(self) -> None:
        choose("distribution", self.distribution, DISTRIBUTIONS)

    def _needs_rows(self) -> bool:
        return True

    def _columns(self, groups: Any) -> Columns:
        exposure = SizeColumn("exposure", self.exposure, check_exposure)
        return replace(super()._columns(groups), sizes=None if self.exposure is None else exposure)

    def _fit_sample(self, sample: Sample) -> CountResults:
        return fit_counts(with_merging_note(sample, self.distribution), self.distribution)

    def _score_sample(self, sample: Sample) -> float:
        return score_counts(self.results_, sample)
