"""The words of a study with three levels."""

from dataclasses import dataclass

from iccstats._display.facts import Coefficient, SampleFacts
from iccstats._display.nouns import Noun, Words, noun
from iccstats._display.pen import Pen
from iccstats._formats import count_text
from iccstats._methods.credit import How


def _outer_and_inner(words: Words, is_outer: bool) -> tuple[Noun, Noun]:
    assert words.other_level is not None
    return (words.group, words.other_level) if is_outer else (words.other_level, words.group)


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
            return f"two observations of the same {outer.one} but different {inner.many}"
        return f"two observations of the same {inner.one}"

    def name(self, words: Words) -> str:
        if self.n_averaged == 1:
            return f"intraclass correlation (ICC){words.of_outcome} between {self.pair(words)}"
        inner = _outer_and_inner(words, self.is_outer)[1]
        where = f"from different {inner.many} of" if self.is_outer else "in"
        mean = f"the mean of {count_text(self.n_averaged)} observations{words.of_outcome}"
        return f"reliability of {mean} {where} one {words.group.one}"

    def counted(self, words: Words) -> Noun:
        return _outer_and_inner(words, True)[1] if self.is_outer else super().counted(words)

    def needs(self, words: Words, n: int) -> str:
        each = ", with one observation in each" if self.is_outer else ""
        return super().needs(words, n) + each

    def model(self, pen: Pen, words: Words, how: How) -> str:
        return "a three-level model fitted by REML"


@dataclass(frozen=True, kw_only=True)
class LevelSample(SampleFacts):
    """The groups of one level, and the number of those of the other."""

    n_other: int
    is_outer: bool

    def independent(self, words: Words) -> Noun:
        return _outer_and_inner(words, self.is_outer)[0]

    def in_words(self, words: Words) -> str:
        assert words.other_level is not None
        link = "with" if self.is_outer else "in"
        groups = (
            f"{words.group.counted(self.n_groups)} {link} {words.other_level.counted(self.n_other)}"
        )
        return groups + self.details(words, noun("observation"))
