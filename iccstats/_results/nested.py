"""The results for three levels."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import pandas as pd

from iccstats._designs import Outer
from iccstats._display import plots
from iccstats._display.summary import Report, render
from iccstats._display.tables import Table, facts
from iccstats._formats import number
from iccstats._notes import listing, quiet
from iccstats._results.interval import Interval
from iccstats._results.model import ModelInfo
from iccstats._results.single import ICCResults
from iccstats._storage import Record
from iccstats._typing import Array

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LevelResults(ICCResults):
    """One correlation of three levels, as a result for one population.

    ``var_between`` is the variance that its two members share, and ``var_within`` the rest. Its
    methods are ``"generalized"``, the default, and ``"profile"``. ``se`` is NaN where ρ is 0.

    Attributes
    ----------
    %(result_attributes)s

    See Also
    --------
    NestedICC : Members in groups in groups.
    NestedResults : The result for both levels.

    References
    ----------
    %(weerahandi)s

    Examples
    --------
    >>> from iccstats import NestedICC, datasets
    >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
    >>> levels = icc.fit(datasets.load_oxide())
    >>> print(levels["Wafer"].conf_int_rho())
    rho for Wafer = 0.9295, 95% interval [0.8549, 0.9808] (generalized)

    Two sites on one wafer are very much alike.
    """

    _names: tuple[Hashable, Hashable]
    _components: tuple[float, float, float]

    @property
    def variance_components(self) -> pd.Series:
        """The variances of the outer level, of the inner level, and ``within`` inner groups."""
        index = pd.Index([*self._names, "within"], tupleize_cols=False)
        return pd.Series(self._components, index, name="variance")

    @property
    def _is_outer(self) -> bool:
        return isinstance(self._design, Outer)

    @property
    def _level(self) -> str:
        return "outer" if self._is_outer else "inner"

    @property
    def _label(self) -> str:
        return self.model.group_name

    @property
    def _in_words(self) -> str:
        outer, inner = self._names
        same = (
            f"the same {outer} but a different {inner}"
            if self._is_outer
            else f"the same {outer} and {inner}"
        )
        return f"rho for {self._label} is the correlation between two observations with {same}."

    def reliability(
        self, n: float | None = None, alpha: float = 0.05, *, method: str | None = None
    ) -> Interval:
        """The reliability of the mean of several observations, as a measure of their group.

        For the outer level, each observation comes from a different inner group.

        Parameters
        ----------
        n : float, optional
            How many are averaged. By default, the harmonic mean number of members, or for the outer
            level of inner groups.
        %(alpha)s
        %(interval_method)s

        %(returns_interval)s

        See Also
        --------
        conf_int_rho : An interval for ρ.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
        >>> levels = icc.fit(datasets.load_oxide())
        >>> round(levels["Lot"].reliability(3).estimate, 2)
        0.89

        One site on each of three wafers measures a lot this reliably.
        """
        found = super().reliability(n, alpha, method=method)
        text = f"This holds for observations that each come from a different {self._names[1]}."
        return replace(found, notes=found.notes + (text,) * self._is_outer)

    def _residuals(self) -> dict[str, Array]:
        return {}

    def _plots(self) -> "dict[str, Callable[[float, Axes | None], Axes]]":
        return {"families": super()._plots()["families"]}

    def _report(self, alpha: float) -> Report:
        report = super()._report(alpha)
        report.notes.insert(0, self._in_words)
        return report


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NestedResults(Record, Mapping[Hashable, LevelResults]):
    """The two correlations of three levels: an immutable mapping from each name to its result.

    Attributes
    ----------
    llf : float
        The restricted log-likelihood, with the constants of lme4.
    %(fit_attributes)s

    See Also
    --------
    NestedICC : Members in groups in groups.
    LevelResults : The result for one level.

    Examples
    --------
    >>> from iccstats import NestedICC, datasets
    >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
    >>> levels = icc.fit(datasets.load_oxide())
    >>> levels.variance_components.round(1).to_dict()
    {'Lot': 129.9, 'Wafer': 35.9, 'within': 12.6}

    Lots differ far more than the wafers of one lot, or the sites of one wafer.
    """

    llf: float
    n_dropped: int
    model: ModelInfo
    notes: tuple[str, ...]
    _levels: tuple[LevelResults, LevelResults]

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __getitem__(self, name: Hashable) -> LevelResults:
        names = self._levels[0]._names
        if name not in names:
            raise KeyError(f"There is no level {name!r}. Choose from {listing(names)}.")
        return self._levels[names.index(name)]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._levels[0]._names)

    def __len__(self) -> int:
        return len(self._levels)

    def _index(self) -> pd.Index:
        return pd.Index(list(self), name="level", tupleize_cols=False)

    def _each(self, name: str) -> pd.Series:
        return pd.Series([getattr(each, name) for each in self._levels], self._index(), name=name)

    @property
    def rho(self) -> pd.Series:
        """The correlation at the outer and at the inner level."""
        return self._each("rho")

    @property
    def n_groups(self) -> pd.Series:
        """The number of groups at each level."""
        return self._each("n_groups")

    @property
    def nobs(self) -> int:
        """The number of observations used."""
        return self._levels[0].nobs

    @property
    def variance_components(self) -> pd.Series:
        """The variances of the outer level, of the inner level, and ``within`` inner groups."""
        return self._levels[0].variance_components

    @property
    def aic(self) -> float:
        """Akaike's criterion. REML fits are comparable only if their covariates are the same."""
        return 2 * (len(self.model.terms) + 3) - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of observations as the sample size."""
        return math.log(self.nobs) * (len(self.model.terms) + 3) - 2 * self.llf

    @quiet
    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row of unrounded figures for each level.

        Parameters
        ----------
        %(alpha)s

        Returns
        -------
        pandas.DataFrame
            A row for each level.

        See Also
        --------
        summary : The figures as a table for a paper.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
        >>> levels = icc.fit(datasets.load_oxide())
        >>> levels.to_frame()[["rho", "low", "high"]].round(2)
                rho   low  high
        level
        Lot    0.73  0.41  0.93
        Wafer  0.93  0.85  0.98

        Eight lots leave the outer correlation much less certain than the inner one.
        """
        return pd.DataFrame([each._figures(alpha) for each in self._levels], self._index())

    @quiet
    def summary(self, alpha: float = 0.05) -> "Summary":
        """Both correlations in figures and in words, the variances, and the coefficients.

        Parameters
        ----------
        %(alpha)s

        %(returns_summary)s

        See Also
        --------
        to_frame : The figures as a data frame.
        plot : Draw the result.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
        >>> levels = icc.fit(datasets.load_oxide())
        >>> "with the same Lot" in levels.summary().as_text()
        True

        The notes say which two observations each correlation is between.
        """
        (outer, inner), own = self._levels, [each._report(alpha) for each in self._levels]
        design = [own[0].design[0]]
        for level, report in zip(self._levels, own, strict=True):
            design.append(
                (level._label, f"{level.n_groups:,} groups of size {report.design[2][1]}")
            )
        (first, *coefficients), header = own[0].estimates
        rows = [
            [f"rho, {outer._label}", *first[1:]],
            [f"rho, {inner._label}", *own[1].estimates[0][0][1:]],
            *coefficients,
        ]
        parts = ", ".join(
            f"{number(part)} {name}" for name, part in self.variance_components.items()
        )
        findings = facts(
            ("Intervals for rho", own[0].findings[0][1]),
            ("Variance", f"{number(outer.variance)} ({parts})"),
            (
                "Log-likelihood",
                f"{number(self.llf)} (AIC {number(self.aic)}, BIC {number(self.bic)})",
            ),
        )
        tables = [facts(*design, own[0].design[-1]), Table(rows, header), findings]
        notes = [outer._in_words, inner._in_words, *own[0].notes, *inner._interval(alpha).notes]
        return render(own[0].title, tables, notes)

    @quiet
    def plot(
        self, ax: "Axes | None" = None, *, alpha: float = 0.05, method: str | None = None
    ) -> "Axes":
        """Draw both correlations with their intervals, and return the axes.

        Parameters
        ----------
        %(ax)s
        %(alpha)s
        method : {"generalized", "profile"}, optional
            The method of the intervals.

        %(returns_axes)s

        See Also
        --------
        plot_forest : Draw several results together.

        Examples
        --------
        >>> from iccstats import NestedICC, datasets
        >>> icc = NestedICC(value="Thickness", groups=["Lot", "Wafer"])
        >>> levels = icc.fit(datasets.load_oxide())
        >>> from matplotlib.figure import Figure
        >>> ax = levels.plot(Figure().subplots())
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['same Lot', 'same Wafer']

        Each row is the correlation of two observations that share that group.
        """
        intervals = [each._interval(alpha, method) for each in self._levels]
        return plots.forest([f"same {each._label}" for each in self._levels], intervals, None, ax)

    def __repr__(self) -> str:
        levels = ", ".join(f"{each.n_groups:,} of {each._label}" for each in self._levels)
        return f"<NestedResults: {levels}, {self.nobs:,} observations>"

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
