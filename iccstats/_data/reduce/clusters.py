"""Subjects that come in clusters, as two eyes come with one patient."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from iccstats._data.read.labels import Labels, compact
from iccstats._data.read.rows import Rows, read_labels
from iccstats._designs import Design
from iccstats._names import joined
from iccstats._notes import count, listing
from iccstats._numerics.shares import cluster_sums
from iccstats._typing import Array

# The first of several columns of subjects is taken as the cluster if it has this many values, and
# a test at the first level finds its subjects alike. With fewer values, a jackknife over them
# would give a very wide interval, so the user is asked, if the test rejects at the second level.
_FEWEST_CLUSTERS = 8
_LEVEL = 0.05
_LEVEL_FOR_FEW = 0.001
UNDECIDED = "the interval needs a decision"


@dataclass(frozen=True)
class Clusters:
    """The cluster of each subject, numbered from zero without gaps.

    Unless the user named them, they are the first column of the subjects' labels.
    """

    codes: Array
    name: str
    is_named: bool

    @property
    def n(self) -> int:
        """The number of clusters."""
        return int(self.codes.max()) + 1

    def take(self, subjects: Array) -> "Clusters":
        """Those of some subjects."""
        codes = np.unique(self.codes[subjects], return_inverse=True)[1]
        return Clusters(codes, self.name, self.is_named)

    def judge(self, design: Design) -> tuple[Array, Array]:
        """For each sample, whether to allow for the clusters, and whether the user must decide."""
        if self.is_named or (influence := design.base.influence) is None:
            return np.array(self.is_named), np.array(False)
        pvalue, n_clusters = _test_of_likeness(influence, self.codes)
        are_many = n_clusters >= _FEWEST_CLUSTERS
        return are_many & (pvalue < _LEVEL), ~are_many & (pvalue < _LEVEL_FOR_FEW)

    @property
    def question(self) -> str:
        """What to ask a user who must decide, worded as the reason in a row of a table."""
        return (
            f"{UNDECIDED}, because subjects with the same {self.name!r} are alike, and it has only "
            f"{self.n} values. If those stand for others, as patients do, set "
            f"cluster={self.name!r}, which gives a wide interval. If they are the only ones of "
            "interest, as the sites of a study may be, set cluster=False"
        )


def _test_of_likeness(influence: Array, codes: Array) -> tuple[Array, Array]:
    """The p-value of a one-way F test of the influences, and the number of clusters in it."""
    is_known = ~np.isnan(influence)
    n_subjects = is_known.sum(axis=-1)
    mean = np.nansum(influence, axis=-1) / n_subjects
    deviations = np.nan_to_num(influence - mean[..., None])
    sizes = cluster_sums(1.0 * is_known, codes)
    n_clusters = np.count_nonzero(sizes, axis=-1)
    between = np.sum(cluster_sums(deviations, codes) ** 2 / np.maximum(sizes, 1), axis=-1)
    total = np.vecdot(deviations, deviations)
    # Influences that differ only by rounding error are not alike within clusters.
    share = np.where(total > 1e-24 * n_subjects, np.minimum(between / total, 1), 0.0)
    df_between, df_within = n_clusters - 1, n_subjects - n_clusters
    # The share of the sum of squares between clusters has a beta distribution, as F has its own.
    pvalue = special.betaincc(df_between / 2, df_within / 2, share)
    return np.where(np.minimum(df_between, df_within) > 0, pvalue, 1.0), n_clusters


def names_clusters(cluster: Any) -> bool:
    """Whether the argument ``cluster`` gives labels, which None and False do not."""
    if isinstance(cluster, bool | np.bool_) and cluster:
        raise ValueError(
            "cluster=True does not say what the clusters are. Name their column, as in "
            'cluster="patient".'
        )
    return cluster is not None and not isinstance(cluster, bool | np.bool_)


def first_column(subjects: pd.Index) -> Clusters | None:
    """The first of the columns that make up these labels, if it holds subjects together."""
    if subjects.nlevels == 1 or subjects.names[0] is None:
        return None
    used, codes = np.unique(subjects.codes[0], return_inverse=True)
    return Clusters(codes, str(subjects.names[0]), False) if 1 < len(used) < len(codes) else None


def named_clusters(labels: Labels, name: str, subjects: Labels, group_name: str) -> Clusters:
    """The clusters of the subjects, from the cluster's and the subject's label in each row.

    It is enough if one of a subject's rows has its cluster.
    """
    is_labelled = labels.codes >= 0
    of_row, owners = labels.codes[is_labelled], subjects.codes[is_labelled]
    codes = np.full(len(subjects.names), -1)
    codes[owners] = of_row
    if len(split := np.unique(owners[codes[owners] != of_row])):
        raise ValueError(
            f"A subject can be in only one cluster, but {count(len(split), 'label')} of "
            f"{group_name!r} occur with more than one {name!r}, such as "
            f"{listing(subjects.names[split[:3]])}. If those labels are reused in each cluster, as "
            "'left' and 'right' are, list the cluster's column first in groups, and the subject's "
            "after it."
        )
    if len(lacking := np.flatnonzero(codes < 0)):
        raise ValueError(
            f"{name!r} gives no cluster for {count(len(lacking), 'subject')}, such as "
            f"{listing(subjects.names[lacking[:3]])}. Fill it in. A subject that belongs with no "
            "other needs a label of its own."
        )
    used, codes = np.unique(codes, return_inverse=True)
    if len(used) == 1:
        raise ValueError(
            f"{name!r} has only one value, so the data cannot show how clusters differ. For an "
            "interval that is about this one cluster, set cluster=False."
        )
    return Clusters(codes, name, True)


def read_clusters(cluster: Any, rows: Rows) -> Clusters | None:
    """The clusters of complete rows, given the argument ``cluster``."""
    is_implied = cluster is None and rows.families.names.nlevels > 1
    if not (names_clusters(cluster) or is_implied) or not len(rows.values):
        return None
    subjects = compact(rows.families)
    if cluster is None:
        return first_column(subjects.names)
    labels, names = read_labels(cluster, "cluster", rows.frame, rows.n_input, rows.index)
    return named_clusters(
        labels.take(rows.kept), joined(names, "cluster"), subjects, rows.group_name
    )


def settle(clusters: Clusters | None, design: Design) -> Array | None:
    """The codes of the clusters, if a single sample's interval must allow for them."""
    if clusters is None:
        return None
    is_used, must_ask = clusters.judge(design)
    if must_ask:
        raise ValueError(f"T{clusters.question[1:]}.")
    return clusters.codes if is_used else None
