"""The words of a study with three levels."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from iccstats._display import wording
from iccstats._display.facts import Coefficient, SampleFacts
from iccstats._display.nouns import Noun, Words
from iccstats._display.parts import Limits
from iccstats._display.pen import Pen, interval_name
from iccstats._methods.credit import How


def _outer_and_inner(words: Words, is_outer: bool) -> tuple[Noun, Noun]:
    assert words.other_level is not None
    return (words.group, words.other_level) if is_outer else (words.other_level, words.group)


def shares_sentence(pen: Pen, words: Words, outer: Limits, inner: Limits) -> str:
    """Each level's share, in the words of the outer level and as exactly as the ICCs."""
    above, below = _outer_and_inner(words, True)

    percent = partial(wording.percent, digits=pen.digits)

    def with_span(share: Limits) -> str:
        span = f"{interval_name(share)} {pen.between(percent(share.low), percent(share.high))}"
        return percent(share.estimate) + (f", {span}," if pen.is_apa else f" ({span})")

    return (
        f"Of the variance, {with_span(outer)} lay between {above.many}, {with_span(inner)} between "
        f"{below.many} of the same {above.one}, and "
        f"{percent(1 - outer.estimate - inner.estimate)} within {below.many}."
    )


@dataclass(frozen=True, kw_only=True)
class LevelCoefficient(Coefficient):
    """The ICC at the level whose column is `level`."""

    level: str
    is_outer: bool

    @property
    def label(self) -> str:
        return f"{super().label} for {self.level}"

    def pair(self, words: Words) -> str:
        """The two observations that it is the correlation of."""
        outer, inner = _outer_and_inner(words, self.is_outer)
        if self.is_outer:
            return f"two {words.member.many} of the same {outer.one} but different {inner.many}"
        return f"two {words.member.many} of the same {inner.one}"

    def name(self, words: Words) -> str:
        if self.n_averaged == 1:
            return f"intraclass correlation (ICC){words.of_outcome} between {self.pair(words)}"
        inner = _outer_and_inner(words, self.is_outer)[1]
        where = f"from different {inner.many} of" if self.is_outer else "in"
        mean = f"the mean of {words.member.counted(self.n_averaged)}{words.of_outcome}"
        return f"reliability of {mean} {where} one {words.group.one}"

    def counted(self, words: Words) -> Noun:
        return _outer_and_inner(words, True)[1] if self.is_outer else super().counted(words)

    def needs(self, words: Words, n: int) -> str:
        each = f", with one {words.member.one} in each" if self.is_outer else ""
        return super().needs(words, n) + each

    def model(self, pen: Pen, words: Words, how: How) -> str:
        return "a three-level model fitted by REML"


@dataclass(frozen=True, kw_only=True)
class LatentLevelCoefficient(LevelCoefficient):
    """The ICC at one level on a latent scale. `one_level` words the same model for one level."""

    one_level: Coefficient

    def model(self, pen: Pen, words: Words, how: How) -> str:
        return "a three-level " + self.one_level.model(pen, words, how).removeprefix("a ")

    def remarks(self, words: Words) -> list[str]:
        return self.one_level.remarks(words)


@dataclass(frozen=True, kw_only=True)
class LevelSample(SampleFacts):
    """The groups of one level, and the number of those of the other."""

    n_other: int
    is_outer: bool

    is_plain: ClassVar[bool] = False

    def independent(self, words: Words) -> Noun:
        return _outer_and_inner(words, self.is_outer)[0]

    def in_words(self, words: Words) -> str:
        assert words.other_level is not None
        link = "with" if self.is_outer else "in"
        groups = (
            f"{words.group.counted(self.n_groups)} {link} {words.other_level.counted(self.n_other)}"
        )
        return groups + self.details(words, words.member)
