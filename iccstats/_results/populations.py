"""The populations that a comparison is between, and what it needs to know about each."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from iccstats._arguments import suggestion
from iccstats._data.reduce.family_labels import FamilyLabels
from iccstats._designs import Design
from iccstats._designs.families import Families
from iccstats._display.facts import MOST_LISTED, Coefficient, Studied
from iccstats._display.nouns import Words
from iccstats._display.wording import joined
from iccstats._methods import Options
from iccstats._notes import Warned, listing


class Meaning(NamedTuple):
    """What two results must have in common for their ρ to mean the same."""

    is_adjusted: bool
    form: str | None = None  # the rater form
    n_ratings: float = 1
    level: str | None = None  # "outer" or "inner", in a nested design
    n_facets: int = 1  # the conditions, such as raters, in which a subject's measurements differ
    fixed: frozenset[str] = frozenset()  # those of them that are fixed


class PopulationResult(Protocol):
    """The result for one population."""

    @property
    def rho(self) -> float: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def _design(self) -> Design: ...
    @property
    def _labels(self) -> FamilyLabels | None: ...
    @property
    def _method(self) -> str | None: ...
    @property
    def _coefficient(self) -> Coefficient: ...
    @property
    def _studied(self) -> Studied: ...
    @property
    def _given_words(self) -> Words: ...
    @property
    def _meaning(self) -> Meaning: ...
    @property
    def _shown_families(self) -> Families | None: ...
    @property
    def _has_unit(self) -> bool: ...
    def _options(self) -> Options: ...


Populations = Mapping[Hashable, PopulationResult]


class Comparable:
    """A result that holds one or more populations."""

    def _populations(self) -> Populations:
        """Its populations; a label of None stands for "unnamed"."""
        raise NotImplementedError


def populations_of(results: Sequence[Any]) -> Populations:
    """The populations in these results, under distinct labels.

    An unnamed population takes the position of its result, counted from 1. Where labels clash,
    every label becomes a pair of that position and the label.
    """
    found = []
    for position, result in enumerate(results, 1):
        if not isinstance(result, Comparable):
            hint = " Pass what its fit returns." if hasattr(result, "fit") else ""
            hint = " Choose a level, as in result[name]." if isinstance(result, Mapping) else hint
            if isinstance(result, list | tuple | dict):
                each = "*results.values()" if isinstance(result, dict) else "*results"
                hint = f" Pass each result as an argument of its own, as with {each}."
            raise TypeError(
                f"Only iccstats results can be compared; got a {type(result).__name__}.{hint}"
            )
        found += [(position, *item) for item in result._populations().items()]
    labels = [position if label is None else label for position, label, _ in found]
    if len(set(labels)) < len(labels):
        labels = [(position, label) for position, label, _ in found]
    if len(labels) < 2:
        raise ValueError(
            f"A comparison needs at least two populations; got {len(labels)}. Pass another result."
        )
    return {label: result for label, (*_, result) in zip(labels, found, strict=True)}


def choose_pair(populations: Populations, pair: Any) -> Populations:
    """The two populations that `pair` names, or the only two there are."""
    if pair is None and len(populations) == 2:
        return populations
    if not isinstance(pair, tuple | list) or len(pair) != 2 or pair[0] == pair[1]:
        raise ValueError(
            f"A difference needs two of the populations {listing(populations, 20)}; got "
            f"pair={pair!r}. Give the grouped result's conf_int_diff pair=(a, b)."
        )
    for label in pair:
        if label not in populations:
            raise ValueError(unknown_population(label, list(populations)))
    return {label: populations[label] for label in pair}


def unknown_population(label: Hashable, labels: Sequence[Hashable]) -> str:
    """The message for a label that no population has."""
    choices = listing(labels, 20)
    return f"There is no population {label!r}. Choose from {choices}.{suggestion(label, labels)}"


def fit_notes_of(populations: Populations) -> tuple[str, ...]:
    """The warnings of the populations' own fits, as far as a report has room for them."""
    whose: dict[Warned, list[int]] = {}
    for position, each in enumerate(populations.values()):
        for note in each.notes:
            if isinstance(note, Warned):
                whose.setdefault(note, []).append(position)
    names = names_of(populations)
    return tuple(
        note
        if len(own) == len(names)
        else note.about(f"In {joined([names[at] for at in own[:3]])}")
        for note, own in list(whose.items())[:MOST_LISTED]
    )


def names_of(populations: Populations) -> list[str]:
    """What each population is called: its name, or else its position."""
    each = enumerate(populations.values(), 1)
    return [result._given_words.name or f"sample {position}" for position, result in each]


def designs_of(populations: Populations) -> list[Design]:
    """Each population's design."""
    return [result._design for result in populations.values()]
