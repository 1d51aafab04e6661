"""The words of a study with facets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from iccstats._display.facts import MOST_LISTED, Coefficient, SampleFacts
from iccstats._display.nouns import Noun, Words, level_noun, noun
from iccstats._display.pen import Pen
from iccstats._display.wording import joined
from iccstats._formats import count_text
from iccstats._methods.credit import How
from iccstats._storage import Record


@dataclass(frozen=True, kw_only=True)
class Facet(Record):
    """One facet, and its part in a coefficient.

    `changes` says whether it differs between the two measurements that the coefficient compares; it
    is None for a factor that is constant within subjects. `count` is the number of levels that each
    of those averages over. `is_counted` says that the differences between its levels' means enter
    the coefficient. `within` names the factors that it is nested in. `is_rater` marks the facet
    that ``described(rater=...)`` names. `is_fixed` says that its levels are not a random sample.
    """

    name: str
    n_levels: int
    changes: bool | None
    count: float = 1
    is_counted: bool = False
    within: tuple[str, ...] = ()
    is_rater: bool = False
    is_fixed: bool = False

    def noun(self, words: Words) -> Noun:
        """What its levels are called."""
        return words.rater if self.is_rater and words.rater else level_noun(self.name)

    def condition(self, words: Words) -> str:
        """How two measurements stand to it, as in "by different raters" or "on the same day"."""
        own = self.noun(words)
        if self.changes:
            return f"{own.preposition} different {own.many}"
        return f"{own.preposition} the same {own.one if self.count == 1 else own.many}"


def _conditions(facets: Sequence[Facet], words: Words) -> str:
    """The facets' conditions in a row, or as a list if two of them have the same preposition."""
    each = [facet.condition(words) for facet in facets]
    prepositions = {facet.noun(words).preposition for facet in facets}
    return " ".join(each) if len(prepositions) == len(each) else joined(each)


@dataclass(frozen=True, kw_only=True)
class FacetCoefficient(Coefficient):
    """The reliability of a measurement, or of a mean over the facets' counts and `n_replicates`."""

    is_agreement: bool
    facets: tuple[Facet, ...]
    n_replicates: float = 1

    @property
    def symbol(self) -> str:
        return "Phi" if self.is_agreement else "G"

    @property
    def n_values(self) -> float:
        """The number of measurements that it averages."""
        return self.n_replicates * math.prod(facet.count for facet in self.facets)

    @property
    def label(self) -> str:
        mean = f" of the mean of {count_text(self.n_values)}" if self.n_values != 1 else ""
        same = [facet.name for facet in self.facets if facet.changes is False]
        return self.symbol + mean + (f" for the same {joined(same)}" if same else "")

    @property
    def title(self) -> str:
        """Its name. Absolute agreement is claimed only if some facet's differences count."""
        if not self.is_agreement:
            kind = ", consistency" if any(facet.changes for facet in self.facets) else ""
            return f"generalizability coefficient (G{kind})"
        kind = ", absolute agreement" if any(facet.is_counted for facet in self.facets) else ""
        return f"dependability coefficient (Phi{kind})"

    def name(self, words: Words) -> str:
        return self.title + words.of_outcome

    def mean(self, words: Words) -> str:
        """The mean that it is the reliability of."""
        counts = [
            facet.noun(words).counted(facet.count) for facet in self.facets if facet.count != 1
        ]
        counts += [noun("replicate").counted(self.n_replicates)] * (self.n_replicates != 1)
        return f"the mean of {count_text(self.n_values)} measurements ({' × '.join(counts)})"

    def repeated(self, words: Words, of_outcome: str = "") -> str:
        """The measurement or the mean, and what changes when it is repeated."""
        unit = "a single measurement" if self.n_values == 1 else self.mean(words)
        return f"for {unit}{of_outcome} that is repeated {self.conditions(words)}"

    def conditions(self, words: Words) -> str:
        """What changes between the two, and then what does not."""
        varying = [facet for facet in self.facets if facet.changes is not None]
        ordered = sorted(varying, key=lambda facet: not facet.changes)
        return _conditions(ordered, words) or f"on one {words.group.one}"

    def qualifiers(self, words: Words) -> list[str]:
        return [self.repeated(words), *super().qualifiers(words)]

    def error_qualifiers(self, words: Words) -> list[str]:
        changing = [facet.noun(words).many for facet in self.facets if facet.changes]
        counted = "including" if self.is_agreement else "without"
        kind = [f"{counted} systematic differences between {joined(changing)}"] if changing else []
        repeated, *adjusted = self.qualifiers(words)
        return [repeated, *kind, *adjusted]

    def counted(self, words: Words) -> Noun:
        """The one facet that varies within a subject, or failing that the replicates."""
        varying = [facet.noun(words) for facet in self.facets if facet.changes is not None]
        return varying[0] if varying else noun("replicate")

    def needs(self, words: Words, n: int) -> str:
        if all(facet.changes is None for facet in self.facets):
            return super().needs(words, n)
        each = f"one measurement {self.counted(words).preposition} each"
        return f"{super().needs(words, n)}, with {each}"

    def model(self, pen: Pen, words: Words, how: How) -> str:
        return f"a generalizability study{pen.cite('brennan')} fitted by REML"

    def remarks(self, words: Words) -> list[str]:
        found = []
        if same := [facet.noun(words).many for facet in self.facets if facet.changes is False]:
            found.append(f"Differences between {joined(same)} do not count as error.")
        if own := [facet.noun(words).many for facet in self.facets if facet.changes is None]:
            found.append(
                f"Differences between {joined(own)} count as true differences between "
                f"{words.group.many}."
            )
        return found

    def levels(self, words: Words) -> list[tuple[float, Noun]]:
        return [(facet.n_levels, facet.noun(words)) for facet in self.facets if facet.is_counted]

    def fixed_levels(self, words: Words) -> list[Noun]:
        return [facet.noun(words) for facet in self.facets if facet.is_fixed]


@dataclass(frozen=True, kw_only=True)
class FacetCorrelation(FacetCoefficient):
    """The correlation of two rows that share some factors. `subject` names the subjects' column."""

    subject: str
    same_subject: bool

    @property
    def symbol(self) -> str:
        return "correlation"

    @property
    def label(self) -> str:
        same = [self.subject] if self.same_subject else []
        same += [facet.name for facet in self.facets if facet.changes is False]
        return f"correlation for the same {joined(same)}"

    def name(self, words: Words) -> str:
        return f"correlation{words.of_outcome}"

    def repeated(self, words: Words, of_outcome: str = "") -> str:
        whose = (
            f"the same {words.group.one}" if self.same_subject else f"different {words.group.many}"
        )
        varying = [facet for facet in self.facets if facet.changes is not None]
        return f"between two measurements of {whose} {_conditions(varying, words)}".rstrip()

    def remarks(self, words: Words) -> list[str]:
        return []


@dataclass(frozen=True, kw_only=True)
class FacetSample(SampleFacts):
    """Subjects with the levels of each facet. `subject` is the name of the subjects' column.

    `combinations` are the observed and the possible number of combinations of the factors that
    `crossed` names. `left_out` names terms that the model does not have: all of them, unless they
    are more than `MOST_LISTED`.
    """

    subject: str
    facets: tuple[Facet, ...]
    replicates: tuple[int, int]
    n_with_replicates: int | None = None
    crossed: tuple[str, ...] = ()
    combinations: tuple[int, int] = (0, 0)
    left_out: tuple[str, ...] = ()
    lacks_main_effect: bool = False

    is_plain: ClassVar[bool] = False

    def _nouns(self, words: Words) -> dict[str, Noun]:
        return {self.subject: words.group} | {each.name: each.noun(words) for each in self.facets}

    def remarks(self, words: Words) -> list[str]:
        found = []
        n_observed, n_possible = self.combinations
        if n_observed < n_possible:
            factors = joined([self._nouns(words)[name].many for name in self.crossed])
            found.append(
                f"Only {n_observed:,} of the {n_possible:,} combinations of {factors} were "
                "observed."
            )
        found += self.only_some(self.n_with_replicates, words, noun("replicate"))
        return [*found, self._on_left_out()] if self.left_out else found

    def _on_left_out(self) -> str:
        kind = noun("term" if self.lacks_main_effect else "interaction")
        names = [term.replace(":", " × ") for term in self.left_out]
        if len(self.left_out) == 1:
            terms = f"the {kind.one} {names[0]}"
        elif len(self.left_out) <= MOST_LISTED:
            terms = f"the {kind.many} {joined(names)}"
        else:
            terms = f"{kind.many} such as {joined(names[:3])}"
        return f"The model left out {terms}."

    def in_words(self, words: Words) -> str:
        nouns = self._nouns(words)
        levels = []
        for facet in self.facets:
            above = [nouns[name].many for name in facet.within]
            nested = f" nested in {joined(above)}" if above else ""
            levels.append(nouns[facet.name].counted(facet.n_levels) + nested)
        if self.replicates != (1, 1):
            levels.append(noun("replicate").ranging(*self.replicates))
        is_even = self.sizes[0] == self.sizes[1] and not any(each.within for each in self.facets)
        details = self.details(words, noun("measurement"), with_total=not is_even)
        return f"{words.group.counted(self.n_groups)}, with {joined(levels)}{details}"
