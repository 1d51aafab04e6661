"""What a result records about the model behind it."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from iccstats._names import ColumnNames
from iccstats._storage import Record


@dataclass(frozen=True)
class ModelInfo(Record):
    """What was fitted: the ``model`` of a result.

    Attributes
    ----------
    estimator : str
        The name of the estimator's class.
    title : str
        The method of estimation, in words.
    endog_names, group_name : str
        The names of the outcome and of the family labels.
    terms : tuple of str
        ``("mean",)``, or the names of the coefficients.
    group_columns : tuple of str
        The columns that make up the family labels, if there are several.
    cluster_name : str or None
        The column of the clusters that the subjects come in, if any.
    n_clusters : int or None
        The number of those clusters.
    """

    estimator: str
    title: str
    endog_names: str
    group_name: str
    terms: tuple[str, ...] = ("mean",)
    group_columns: tuple[str, ...] = ()
    cluster_name: str | None = None
    n_clusters: int | None = None
    # The names as they were given, or None and () if there were none. Those above are for display.
    _outcome: Hashable = field(default=None, repr=False)
    _groups: ColumnNames = field(default=(), repr=False)
    _covariates: tuple[str, ...] = field(default=(), repr=False)

    @property
    def exog_names(self) -> list[str]:
        """The rows of ``params``."""
        return ["rho", *self.terms]
