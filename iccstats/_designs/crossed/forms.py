"""The six forms of Shrout and Fleiss (1979)."""

from typing import Any, NamedTuple, TypeVar

from iccstats._arguments import choose, real
from iccstats._designs.base import Design
from iccstats._designs.mean_of import MeanOf
from iccstats._typing import Real

_Model = TypeVar("_Model", bound=Design)

FLAT = "all subjects have the same mean rating"


class Form(NamedTuple):
    """A rater form. `model` is the name of the form for a single rating under the same model."""

    name: str
    alias: str
    model: str
    model_name: str  # the model and the type, in the words of Koo and Li (2016)
    type_name: str

    @property
    def averaged(self) -> bool:
        """Whether it is the reliability of a mean of ratings."""
        return self.name != self.model

    @property
    def numbered(self) -> str:
        """Shrout and Fleiss's own name, such as ICC(2,1) or ICC(3,k)."""
        return f"ICC({self.name[3]},{self.name[4:] or 1})"

    @property
    def is_two_way(self) -> bool:
        """Whether its model knows who gave each rating."""
        return self.model != "ICC1"

    @property
    def is_two_way_agreement(self) -> bool:
        """Whether its model has a variance for the raters' biases, and counts it as error."""
        return self.model == "ICC2"

    @property
    def is_consistency(self) -> bool:
        """Whether it ignores a constant bias between raters."""
        return self.model == "ICC3"

    def as_consistency(self) -> "Form":
        """The form of consistency for the same unit: a single rating, or the mean."""
        return FORMS["ICC3k" if self.averaged else "ICC3"]

    def design(self, model: _Model, k: Real | None = None) -> _Model | MeanOf:
        """The form's design, from that of its model. k is by default that of the table."""
        return MeanOf.of(model, model.typical_count if k is None else k) if self.averaged else model


_ONE_WAY = Form(
    name="ICC1",
    alias="ICC(1)",
    model="ICC1",
    model_name="one-way random-effects model",
    type_name="absolute agreement",
)
_AGREEMENT = Form(
    name="ICC2",
    alias="ICC(A,1)",
    model="ICC2",
    model_name="two-way random-effects model",
    type_name="absolute agreement",
)
_CONSISTENCY = Form(
    name="ICC3",
    alias="ICC(C,1)",
    model="ICC3",
    model_name="two-way mixed-effects model",
    type_name="consistency",
)
FORMS = {
    "ICC1": _ONE_WAY,
    "ICC2": _AGREEMENT,
    "ICC3": _CONSISTENCY,
    "ICC1k": _ONE_WAY._replace(name="ICC1k", alias="ICC(k)"),
    "ICC2k": _AGREEMENT._replace(name="ICC2k", alias="ICC(A,k)"),
    "ICC3k": _CONSISTENCY._replace(name="ICC3k", alias="ICC(C,k)"),
}
_SPELLINGS = {
    spelling: form for name, form in FORMS.items() for spelling in (name, form.alias, form.numbered)
}
_CASELESS = {spelling.casefold(): form for spelling, form in _SPELLINGS.items()}


def check_n_ratings(n_ratings: Any) -> float | None:
    """Return a k for the k forms, or None for that of the table."""
    if n_ratings is not None and real("n_ratings", n_ratings) < 1:
        raise ValueError(f"n_ratings must be at least 1, or None; got {n_ratings!r}.")
    return None if n_ratings is None else float(n_ratings)


def find_form(name: Any) -> Form:
    """The form with this name, under either scheme."""
    plain = str(name).replace(" ", "").casefold()
    if plain == "icc(2)":
        raise ValueError(
            f"form={name!r} is ambiguous. In research on teams it is the reliability of a group's "
            "mean (Bliese 2000), as in R's multilevel::ICC2: fit AnovaICC, and call "
            'reliability("anova") on the result. For Shrout and Fleiss\'s absolute agreement of '
            'one rating, ICC(2,1), use "ICC2".'
        )
    return _CASELESS.get(plain) or _SPELLINGS[choose("form", name, _SPELLINGS)]
