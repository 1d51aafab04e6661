"""The words for a comparison of two methods or raters."""

from dataclasses import dataclass

from iccstats._display.facts import SampleFacts
from iccstats._display.nouns import Words, noun
from iccstats._studies.raters.words import repeated_trial, value_noun


@dataclass(frozen=True, kw_only=True)
class PairedSample(SampleFacts):
    """The subjects that two raters both measured, out of `n_in_study`.

    `n_with_trials` of them had replicates by either rater.
    """

    n_in_study: int
    has_replicates: bool
    n_with_trials: int | None = None

    def in_words(self, words: Words) -> str:
        rater = words.raters
        subjects = words.group.counted(self.n_groups)
        found = f"{subjects} {rater.verb} {rater.preposition} both {rater.many}"
        return found + (
            f" (of {self.n_in_study:,} in the study)" if self.n_in_study > self.n_groups else ""
        )

    def remarks(self, words: Words) -> list[str]:
        single = (
            f"The limits are for single {value_noun(words).many}, and not for means of replicates."
        )
        return [*self.on_trials(words), single] if self.has_replicates else []

    def on_trials(self, words: Words) -> list[str]:
        """A sentence on how many of the subjects had replicates, unless all did."""
        return self.only_some(self.n_with_trials, words, repeated_trial(words))


@dataclass(frozen=True, kw_only=True)
class PairsInRows(SampleFacts):
    """Pairs of readings. `nobs`, `sizes` and `n_dropped` count pairs."""

    def in_words(self, words: Words) -> str:
        pair, details = noun("pair"), []
        if self.n_repeated:
            details.append(f"{pair.ranging(*self.sizes)} each")
        details += self.on_dropped(pair)
        found = (
            f"{pair.counted(self.nobs)} of {value_noun(words).many} on "
            f"{words.group.counted(self.n_groups)}"
        )
        return found + (f" ({'; '.join(details)})" if details else "")


def rater_name(name: str, words: Words) -> str:
    """A rater's name for a sentence, where a bare number would read as a figure."""
    return f"{words.raters.one} {name}" if name.lstrip("-").replace(".", "", 1).isdigit() else name
