"""What to tell users whose data are not normal, so that the advice works on those data."""

from collections.abc import Sequence

from iccstats._designs import AdjustedZeroOne, Design, ZeroOne
from iccstats._methods.record import NO_FAMILIES, Method, Options
from iccstats._methods.route import obstacle
from iccstats._notes import AssumptionWarning, Note

FEW_WITH_RARER_VALUE = 10


def without_normality(designs: Sequence[Design]) -> str:
    """The words that follow "use", or nothing if no method does without normality here."""
    reason = obstacle("robust", designs, Options())
    if reason is None:
        return 'method="robust"'
    fetch = 'method="robust" after fit_summaries(iccstats.family_summaries(data, value, groups))'
    return fetch if reason.startswith(NO_FAMILIES) else ""


def binary_notes(design: Design, value_name: str) -> list[Note]:
    """The warning about a binary outcome that was not fitted as one."""
    if not design.binary_outcome or design.models_events:
        return []
    instead = without_normality([design])
    text = (
        f"{value_name!r} takes only two values, but the default intervals and tests assume normal "
        "data, and can be far too confident."
    )
    if design.size_counts.largest > 5 * design.size_counts.harmonic_mean:
        text += " With sizes as unequal as these, the estimate itself can be far too high."
        instead = ""
    return [
        Note(
            " ".join(
                filter(
                    None, [text, f"Use BinaryICC{instead and ', or '}{instead}.", too_rare(design)]
                )
            ),
            AssumptionWarning,
        )
    ]


def binary_remarks(design: Design, method: Method) -> list[Note]:
    """What an interval or a test says of a binary outcome."""
    texts = [too_rare(design)]
    if design.binary_outcome and design.models_events and method.name != "robust":
        texts.append(f"On 0/1 values, method={method.name!r} can be far too confident.")
    if isinstance(design, ZeroOne | AdjustedZeroOne) and design.n_mixed in (0, 1):
        texts.append(
            f"{'Only one' if design.n_mixed else 'No'} family holds both values, which is too few "
            "for a useful interval or test on the observed scale. Report the latent ones."
        )
    category = AssumptionWarning if design.models_events else None
    return [Note(text, category) for text in texts if text and not method.bayesian]


def too_rare(design: Design) -> str:
    """A sentence on a binary outcome whose rarer value few families hold, or nothing."""
    if design.n_with_rarer is None or design.n_with_rarer >= FEW_WITH_RARER_VALUE:
        return ""
    groups = (
        design.nouns.group + " holds" if design.n_with_rarer == 1 else design.nouns.groups + " hold"
    )
    return (
        f"Only {design.n_with_rarer} {groups} the rarer value, so no interval can be trusted, not "
        "even the robust one."
    )
