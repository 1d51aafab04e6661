"""What the results in one of the six rater forms share, with or without the ratings."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import pandas as pd

from iccstats._arguments import null_value, probability, real
from iccstats._designs import Design, Replicates
from iccstats._designs.crossed.forms import FLAT, FORMS, Form
from iccstats._designs.crossed.models import table_of_means
from iccstats._display import parts
from iccstats._display.parts import limits_text
from iccstats._display.tables import Facts, Table
from iccstats._formats import number
from iccstats._methods import Options, apply, estimate, obstacle
from iccstats._notes import quiet
from iccstats._results.interval import Interval
from iccstats._results.measurement import change_interval
from iccstats._results.pilot import Pilot, for_trial
from iccstats._results.populations import Meaning
from iccstats._results.single import ICCResults
from iccstats._studies.raters import words as rater_parts
from iccstats._studies.raters.words import RaterCoefficient


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FormResults(ICCResults):
    """An ICC in one form. `_models` has each model's design, or `_refusals` why it has none."""

    form: str
    n_ratings: float
    _models: dict[str, Design]
    _refusals: dict[str, str]
    _k_is_default: bool = False

    _is_graded: ClassVar[bool] = True

    @quiet
    def forms(
        self,
        alpha: float = 0.05,
        *,
        rho: float = 0,
        alternative: str = "two-sided",
        null: float | None = None,
    ) -> pd.DataFrame:
        """All six forms, each with its interval and its test of the value ``rho``.

        R's psych and pingouin print the p-values of ``alternative="greater"``. A form that cannot
        be estimated is NaN, and ``reason`` says why. ``k`` is the number of ratings that a form
        averages. With replicates, a two-way ``statistic`` is a normal score and has no df. The
        column ``method`` names each interval's method.

        Parameters
        ----------
        %(alpha)s
        rho : float, default 0
            The value under the null hypothesis.
        %(alternative)s
        %(null)s

        Returns
        -------
        pandas.DataFrame
            A row for each form, with its estimate, interval and test.

        See Also
        --------
        conf_int_rho : An interval for ρ.
        summary : The figures as a table for a paper.

        References
        ----------
        %(shrout_fleiss)s
        %(mcgraw_wong)s

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="rating", groups="target", rater="judge")
        >>> judges = icc.fit(datasets.load_shrout_fleiss())
        >>> judges.forms().loc[["ICC2", "ICC3"], ["rho", "low", "high"]].round(2)
               rho   low  high
        form
        ICC2  0.29  0.02  0.76
        ICC3  0.71  0.34  0.95

        The judges agree far less (ICC2) than they are consistent (ICC3).
        """
        alpha, null = probability("alpha", alpha), real("rho", null_value(rho, null))
        options = Options(alternative)
        rows = [self._form_row(form, alpha, null, options) for form in FORMS.values()]
        figures = ["rho", "low", "high", "statistic", "df1", "df2", "pvalue"]
        columns = ["alias", *figures, "reason", "k", "method"]
        table = pd.DataFrame(rows, pd.Index(list(FORMS), name="form"), columns)
        return table.astype(dict.fromkeys(figures, float))

    def _form_row(self, form: Form, alpha: float, null: float, options: Options) -> dict[str, Any]:
        """One row of `forms`. A form that lacks the method of ``using`` has its default one."""
        if form.model not in self._models:
            return {"alias": form.alias, "reason": self._refusals.get(form.model, "")}
        model = self._models[form.model]
        k = float(model.typical_count) if self._k_is_default else self.n_ratings
        design = form.design(model, k)
        row = {"alias": form.alias, "k": k if form.averaged else 1}
        if not design.lower_bound <= null < 1:
            raise ValueError(f"rho={null!r} is outside the range of {form.alias}.")
        if design.is_inestimable:
            return row | {"reason": FLAT}
        method = self._chosen(None, "interval")
        if method and obstacle(method, [design], options):
            method = None
        answer = apply(method, [design], options, alpha=alpha, null=null)
        test = answer.outcome or apply(None, [design], options, null=null).outcome
        assert answer.limits is not None
        assert test is not None
        figures = {
            "rho": estimate(design, options).rho,
            **dict(zip(("low", "high"), answer.limits, strict=True)),
            "statistic": test.statistic,
            **dict(zip(("df1", "df2"), test.df, strict=False)),
            "pvalue": test.pvalue,
        }
        row |= {"reason": answer.reasons.item(), "method": answer.method.name}
        return row | {name: float(figure) for name, figure in figures.items()}

    @quiet
    def reliability(
        self,
        n: float | str | None = None,
        alpha: float = 0.05,
        *,
        method: str | None = None,
        replicates: float = 1,
    ) -> Interval:
        """The reliability of the mean rating of ``n`` raters, who each rate ``replicates`` times.

        Parameters
        ----------
        n : float or "anova", optional
            The number of different raters; by default the harmonic mean over the subjects.
            %(anova_n)s
        %(alpha)s
        %(interval_method)s
        replicates : float, default 1
            How often each rater rates the subject. More than 1 needs a fit with
            ``replicates=True``.

        %(returns_interval)s

        See Also
        --------
        conf_int_rho : An interval for ρ.
        repeatability : The reliability of one rater's repeated ratings.

        Examples
        --------
        >>> from iccstats import RaterICC, datasets
        >>> icc = RaterICC(value="score", groups="Worker", rater="Machine", replicates=True)
        >>> result = icc.fit(datasets.load_machines())
        >>> [round(result.reliability(n, replicates=m).estimate, 2) for n, m in [(3, 4), (12, 1)]]
        [0.53, 0.82]

        Twelve ratings by three machines are worth far less than twelve by twelve machines.
        """
        if real("alpha", alpha) in range(1, 50):
            raise ValueError(
                f"The second argument is alpha, which must lie strictly between 0 and 1; got "
                f"{alpha!r}. For so many ratings by each rater, write replicates={alpha!r}."
            )
        if real("replicates", replicates) < 1:
            raise ValueError(f"replicates must be at least 1; got {replicates!r}.")
        single, n = self._single(), float(self._design.base.typical_count) if n is None else n
        if replicates != 1:
            if not isinstance(single._design, Replicates):
                raise ValueError(
                    "The gain from repeated ratings can be estimated only from a study that has "
                    "them, fitted with replicates=True and a two-way form. Leave replicates "
                    "unset."
                )
            design = single._design.with_replicates(replicates)
            single = replace(single, rho=float(estimate(design, Options()).rho), _design=design)
        found = ICCResults.reliability(single, n, alpha, method=method)
        if replicates == 1:
            return found
        coefficient = replace(single._coefficient, n_averaged=float(n), n_trials=replicates)
        return found._about(coefficients=(coefficient,))

    @property
    def _form(self) -> Form:
        return FORMS[self.form]

    @property
    def _meaning(self) -> Meaning:
        return Meaning(False, self.form, self.n_ratings if self._form.averaged else 1)

    @cached_property
    def _coefficient(self) -> RaterCoefficient:
        form = self._form
        return RaterCoefficient(
            model_name=form.model,
            n_averaged=self.n_ratings if form.averaged else 1,
            n_raters=self._n_raters,
            n_trials=1 if isinstance(self._design.base, Replicates) else None,
            is_graded=self._is_graded,
        )

    @property
    def _n_raters(self) -> int | None:
        """The number of raters in the study, if it is known."""
        table = table_of_means(self._models.get("ICC2"))
        return None if table is None else round(float(table.raters.n_groups))

    def _single(self) -> Self:
        if not self._form.averaged:
            return self
        design = self._design.base
        return replace(
            self,
            rho=float(estimate(design, Options()).rho),
            form=self._form.model,
            _design=design,
        )

    def _figures(self, alpha: float) -> dict[str, Any]:
        k = {"n_ratings": self.n_ratings} if self._form.averaged else {}
        return super()._figures(alpha) | k

    @property
    def _title(self) -> str:
        return self._label

    def _form_fact(self) -> tuple[str, str]:
        form, unit = self._form, self._coefficient.unit(self._words)
        return "Form", f"{form.alias}: {form.type_name} of {unit}"

    def _these_and_others(self, alpha: float) -> tuple[Interval, Interval] | None:
        """For absolute agreement, the intervals for these raters and for others like them."""
        if not self._design.base.counts_raters:
            return None
        is_widened = self._interval(alpha)._records[1].how.is_widened
        these, others = (
            ("robust", "robust-generalized") if is_widened else ("conditional", "generalized")
        )
        return self._interval(alpha, these), self._interval(alpha, others)

    def _interval_findings(self, alpha: float) -> Facts:
        found = [self._interval_finding(alpha)]
        if both := self._these_and_others(alpha):
            headings = f"For these {self._words.raters.many}", "For others like them"
            for heading, each in zip(headings, both, strict=True):
                found.append((heading, f"{limits_text(each)} ({each.title})"))
        return found

    def _unit_findings(self, alpha: float) -> Facts:
        """The findings that are in the outcome's unit."""
        error, variance = self._error(alpha), self._variance_finding()
        if self._form.is_two_way:
            shares = (f"{name} {number(v)}" for name, v in self.variance_components.items())
            variance = "Variance components", ", ".join(shares)
        return [
            variance,
            ("Measurement error", f"{parts.in_units(error)} (SEM)"),
            ("Detectable change", f"{parts.in_units(change_interval(error, 0.95))} (MDC95)"),
        ]

    def _tables(self, alpha: float) -> list[Table]:
        return [rater_parts.all_forms(self.forms(alpha), alpha)]

    def _summary_notes(self, alpha: float) -> list[str]:
        notes = super()._summary_notes(alpha)
        for why in dict.fromkeys(self._refusals.values()):
            models = [FORMS[model].alias for model, own in self._refusals.items() if own == why]
            verb = "are" if len(models) > 1 else "is"
            notes.append(f"{' and '.join(models)} {verb} not available: {why}.")
        return notes

    def _as_pilot(self) -> Pilot:
        return replace(super()._as_pilot(), for_trial=for_trial(self, self.form))
