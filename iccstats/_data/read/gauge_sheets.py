"""Advice on wide sheets that hold several trials by each rater, as in a gauge study.

Wide input takes its columns as the raters, so such a sheet has to be melted first.
"""

import re
from collections import Counter
from typing import Any

import numpy as np

from iccstats._data.read.frames import Frame, is_name
from iccstats._data.read.rows import Rows
from iccstats._notes import listing

_TRIAL_NUMBER = r"[\W_]*\d+$"
_NAMES_A_TRIAL = re.compile(r"(trial|rep[a-z]*|run|t)?[\W_]*\d+", re.IGNORECASE)


def _melt_and_fit(melt: str, groups: Any, rater: Any, replicates: bool = True) -> str:
    """The end of a message: code that melts the sheet and fits the long table."""
    return (
        f"melt the sheet (in pandas) and fit the long table:\n    long = {melt}\n"
        f"    RaterICC(value='rating', groups={groups!r}, rater={rater!r}, "
        f"replicates={replicates}).fit(long)"
    )


def rater_in_wide_input(rows: Rows, rater: Any) -> str:
    """The error message for `rater=` with wide input, with code that does what the user meant."""
    start = "rater cannot be used with wide input, which takes the columns as the raters."
    frame = rows.frame
    assert frame is not None
    assert rows.positions is not None
    if not is_name(rater) or rater not in frame:
        advice = trials_in_columns(rows) or (
            "If each column is one rater, leave rater unset. If the columns are repeated trials, "
            "melt the sheet to one row for each rating, add a column that names its rater, and fit "
            "that with rater= and replicates=True."
        )
    else:
        advice = trials_in_rows(frame, rows.group_name, rater, rows.positions.names.tolist())
    return f"{start} {advice}"


def trials_in_rows(frame: Frame, group_name: str, rater: Any, columns: list[Any]) -> str:
    """Advice for a row per subject and rater, with a column for each trial."""
    named = group_name.split(", ")
    subjects = [name for name in (*frame.columns, *frame.levels) if str(name) in named]
    subjects = [name for name in dict.fromkeys(subjects) if name != rater]
    trials = [name for name in columns if name != rater]
    start = f"If {rater!r} names the raters and the other columns are their trials"
    if subjects:
        value_vars = f", value_vars={trials!r}"
    else:
        subjects, value_vars = ["part"], ""
        start += " (and 'part' stands for the column that names the subjects)"
    identifiers = [*subjects, rater]
    in_columns = all(name in frame.columns or name not in frame for name in identifiers)
    sheet = "data" if in_columns else "data.reset_index()"
    melt = f"{sheet}.melt(id_vars={identifiers!r}{value_vars}, value_name='rating')"
    groups = subjects[0] if len(subjects) == 1 else subjects
    return f"{start}, {_melt_and_fit(melt, groups, rater, len(trials) > 1)}"


def trials_in_columns(rows: Rows) -> str:
    """Advice for a row per subject whose columns are named like A1, A2, B1 and B2, or nothing."""
    if not rows.is_wide or rows.positions is None or len(rows.positions.names) < 4:
        return ""  # two raters with two trials each need four columns
    columns = rows.positions.names.tolist()
    if all(isinstance(name, tuple) and len(name) == 2 for name in columns):
        # In a two-level header the raters come first, unless only that level reads like trials.
        are_trials = [all(_NAMES_A_TRIAL.fullmatch(str(c[at])) for c in columns) for at in (0, 1)]
        level = 1 if are_trials == [True, False] else 0
        raters = [name[level] for name in columns]
        variable, strip_numbers = ["trial", "rater"] if level else ["rater", "trial"], ""
    elif all(isinstance(name, str) and not _NAMES_A_TRIAL.match(name) for name in columns):
        raters = [re.sub(_TRIAL_NUMBER, "", name) for name in columns]
        variable = ["rater"]
        strip_numbers = f".replace({{'rater': r'{_TRIAL_NUMBER}'}}, '', regex=True)"
    else:
        return ""
    trials = Counter(raters)
    if len(trials) < 2 or min(trials.values()) < 2:
        return ""
    # The calls below number the subjects by row, so no subject may have two rows.
    assert rows.kept is not None
    if len(np.unique(rows.kept)) != len(np.unique(rows.families.codes)):
        return ""
    melt = (
        f"data[{columns!r}].reset_index(drop=True)"
        f".melt(var_name={variable if len(variable) > 1 else variable[0]!r}, value_name='rating', "
        f"ignore_index=False).reset_index(names='subject'){strip_numbers}"
    )
    calls = _melt_and_fit(melt, "subject", "rater")
    return f"If the columns are repeated trials by the raters {listing(trials)}, {calls}"
