"""The six forms of Shrout and Fleiss (1979)."""

from typing import Any, NamedTuple

from iccstats._arguments import choose, real
from iccstats._designs.base import Design
from iccstats._designs.mean_of import MeanOf
from iccstats._typing import Real

FLAT = "all subjects have the same mean rating"


class Form(NamedTuple):
    """A form: its two names, the form of its model's single rating, and when that model fits."""

    name: str
    alias: str
    model: str
    when: str

    @property
    def averaged(self) -> bool:
        """Whether it is the reliability of a mean of ratings."""
        return self.name != self.model

    @property
    def question(self) -> str:
        """What it is the reliability of."""
        return f"{'the mean of k ratings' if self.averaged else 'one rating'}, when {self.when}"

    def design(self, model: Design, k: Real | None = None) -> Design:
        """The form's design, from that of its model. k is by default that of the table."""
        return MeanOf.of(model, model.typical_count if k is None else k) if self.averaged else model


_MODELS = {
    "ICC1": ("", "each subject may have different raters"),
    "ICC2": ("A,", "any rater could stand in for another, so that a rater's bias is error"),
    "ICC3": (
        "C,",
        "only the subjects' standing matters, so that a rater's constant bias is ignored",
    ),
}
FORMS = {
    model + suffix: Form(model + suffix, f"ICC({letter}{suffix or 1})", model, when)
    for suffix in ("", "k")
    for model, (letter, when) in _MODELS.items()
}
_SPELLINGS = {
    spelling: form
    for name, form in FORMS.items()
    for spelling in (name, form.alias, f"ICC({name[3]},{name[4:] or 1})")
}


def check_n_ratings(n_ratings: Any) -> float | None:
    """Return a k for the k forms, or None for that of the table."""
    if n_ratings is not None and real("n_ratings", n_ratings) < 1:
        raise ValueError(f"n_ratings must be at least 1, or None; got {n_ratings!r}.")
    return None if n_ratings is None else float(n_ratings)


def find_form(name: Any) -> Form:
    """The form with this name, under either scheme."""
    known = {spelling.casefold(): form for spelling, form in _SPELLINGS.items()}
    plain = str(name).replace(" ", "").casefold()
    if plain == "icc(2)":
        raise ValueError(
            f"form={name!r} is ambiguous. In research on teams it is the reliability of a group's "
            "mean, as in R's multilevel::ICC2: use \"ICC1k\". For Shrout and Fleiss's absolute "
            'agreement of one rating, ICC(2,1), use "ICC2".'
        )
    return known.get(plain) or _SPELLINGS[choose("form", name, _SPELLINGS)]
