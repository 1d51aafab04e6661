"""A report before it is put together: what was found, and how."""

from collections.abc import Sequence
from dataclasses import dataclass

from iccstats._arguments import choose
from iccstats._display.wording import cautions, paragraph
from iccstats._version import __version__

SOFTWARE = f"iccstats {__version__}"


@dataclass(frozen=True)
class Draft:
    """The sentences for a Results section and for a Methods section. Some may be empty.

    The warnings among the `notes` follow the results, as cautions.
    """

    results: Sequence[str]
    methods: Sequence[str] = ()
    notes: Sequence[str] = ()

    def plus(
        self, results: Sequence[str] = (), methods: Sequence[str] = (), notes: Sequence[str] = ()
    ) -> "Draft":
        """The same draft with more at the end of each part."""
        return Draft([*self.results, *results], [*self.methods, *methods], [*self.notes, *notes])

    def text(self, part: str | None = None) -> str:
        """The report, or one part of it."""
        parts = {
            "results": paragraph(*self.results, *cautions(self.notes)),
            "methods": self._methods_with_software(),
        }
        return paragraph(*parts.values()) if part is None else parts[choose("part", part, parts)]

    def for_summary(self) -> str:
        """Both parts without the cautions, which a summary lists as notes."""
        return paragraph(*self.results, *self.methods)

    def _methods_with_software(self) -> str:
        """The methods, which cite iccstats once: in their first sentence, unless another does."""
        sentences = [each for each in self.methods if each] or [f"We used {SOFTWARE}."]
        if not any(SOFTWARE in each for each in sentences):
            sentences[0] = f"{sentences[0].removesuffix('.')}, in {SOFTWARE}."
        return paragraph(*sentences)
