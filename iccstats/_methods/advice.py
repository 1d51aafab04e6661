"""What to tell users whose outcome has only two values, but was not fitted as a binary one."""

from iccstats._designs import Design
from iccstats._designs.base import SUBJECTS
from iccstats._notes import AssumptionWarning, Note


def binary_notes(design: Design, value_name: str) -> list[Note]:
    """A pointer to the estimators for such data. It is a warning if the figures are in doubt."""
    if not design.breaks_normality:
        return []
    doubts = [note.finding for note in design.remarks("robust")]
    if design.size_counts.largest > 5 * design.size_counts.harmonic_mean:
        doubts.append("With sizes as unequal as these, the estimate can be far too high.")
    finding = " ".join([f"{value_name!r} takes only two values.", *doubts])
    remedy = "BinaryICC is made for such an outcome."
    if design.nouns == SUBJECTS:
        remedy += " For the raters' agreement, use KappaICC."
    return [Note(finding, AssumptionWarning if doubts else None, remedy)]
