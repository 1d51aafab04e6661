"""Measure iccstats beside its peers, and print a Markdown table.

    python -m pip install ".[benchmarks]" && python benchmarks/run.py [case ...]

Each case runs in a process of its own. A fit includes its default interval. A time is the best of
several turns, or of one for the slowest calls, and some cases count processor time. Peak memory is
what a call needs beyond its input. The rows beside lme4 are left out unless R has that package.
"""

import sys
import warnings

import facets
import kappa
import many_rows
import mixed_models
import overheads
import tables
import two_methods
from measure import apart

CASES = {
    case.__name__: case
    for module in (many_rows, mixed_models, facets, kappa, two_methods, tables, overheads)
    for case in module.CASES
}


def _cells(name):
    warnings.simplefilter("ignore")
    return [row.cells() for row in CASES[name]()]


if __name__ == "__main__":
    print("| Work | Peer | Ours | Theirs | Ratio | Target | Peak memory |\n" + "|---" * 7 + "|")
    for name in sys.argv[1:] or CASES:
        for cells in apart(_cells, name):
            print("| " + " | ".join(cells) + " |", flush=True)
