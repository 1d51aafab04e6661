"""The cells whose values give the within-subject CV and the repeatability coefficient."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iccstats._data.checks.levels import joint_codes
from iccstats._designs.facets.design import Facets
from iccstats._designs.facets.terms import FacetLayout, Partitions
from iccstats._designs.repeats import Repeats
from iccstats._typing import Array


def cell_repeats(
    plain: Repeats, layout: FacetLayout, values: Array, names: Sequence[str]
) -> Repeats:
    """The replicates if there are any, and else the values that differ only in innermost facets."""
    facets = [at for at in range(len(names)) if at not in layout.subject_factors]
    shared = facets
    if not layout.has_replicates:
        shared = [at for at in facets if any(at in layout.nested_in[each] for each in facets)]
        if Partitions(layout.codes).count([0, *shared]) == layout.nobs:
            shared = []
    plain = replace(plain, varied=tuple(names[at] for at in facets if at not in shared))
    if not shared:
        return plain
    cells = joint_codes([layout.codes[at].astype(np.intp) for at in (0, *shared)])
    return plain.in_cells(values, cells, layout.codes[0], tuple(names[at] for at in shared))


def is_error_within_cells(design: Facets, repeats: Repeats) -> bool:
    """Whether the design's error is the sum of just those terms that vary within a cell."""
    varied = {at for at, name in enumerate(design.factor_names) if name in repeats.varied}
    varies = [not varied.isdisjoint(term) for term in design.layout.terms]
    return np.array_equal(design.error, [*varies, True])
