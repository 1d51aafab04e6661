"""The study's own words: its outcome, its unit, and what its groups and raters are called."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any

from iccstats._formats import count_text, range_text
from iccstats._names import ColumnNames
from iccstats._storage import Record

# The common nouns that a column's name may stand for. Those that a subject can be measured by, at
# or on are listed with their kind and their preposition.
_CONDITIONS = {
    ("person", "by"): "rater judge reader observer coder examiner assessor annotator reviewer "
    "grader scorer marker tester operator appraiser interviewer therapist physiotherapist "
    "clinician physician doctor nurse radiologist pathologist psychiatrist sonographer surgeon "
    "expert teacher member respondent",
    ("occasion", "at"): "visit timepoint",
    ("occasion", "on"): "day occasion night",
    ("occasion", "in"): "session scan week month year wave",
    ("other", "in"): "trial run period round replicate repetition reading",
    ("other", "on"): "item task question document essay machine",
    ("other", "with"): "method device instrument scanner sensor assay",
}
_THINGS = (
    "subject group patient participant person individual volunteer athlete player worker employee "
    "student pupil child infant baby woman man mother twin pair couple family household litter "
    "herd flock farm animal mouse rat dog cat cow horse sheep fish bird nest colony plant tree "
    "plot site school class classroom clinic hospital ward practice centre center cluster team "
    "company firm department village community region district country laboratory lab batch lot "
    "wafer plate part sample specimen image lesion tumour tumor eye knee tooth case target system "
    "model sleeper epoch"
)
_IRREGULAR = {
    "child": "children",
    "woman": "women",
    "man": "men",
    "mouse": "mice",
    "tooth": "teeth",
    "foot": "feet",
    "sheep": "sheep",
    "fish": "fish",
}
_USES = {noun: use for use, nouns in _CONDITIONS.items() for noun in nouns.split()}
# What column names add to a noun, as in "patient_id".
_FILLERS = {"id", "ids", "no", "nr", "num", "number", "code", "name", "label", "idx", "index"}


@dataclass(frozen=True)
class Noun(Record):
    """A noun in the singular and in the plural.

    `kind` is "person", "occasion" or "other", for something that a subject is measured by or at.
    """

    one: str
    many: str
    kind: str = "other"
    preposition: str = "by"

    def counted(self, number: float) -> str:
        """The noun after a number, as in "1 visit" and "30 children"."""
        return f"{count_text(number)} {self.one if number == 1 else self.many}"

    def ranging(self, least: float, most: float) -> str:
        """The noun after a range, as in "2 to 4 visits"."""
        return f"{range_text(least, most)} {self.one if most == 1 else self.many}"

    @property
    def verb(self) -> str:
        """What is done to a subject."""
        return "rated" if self.kind == "person" else "measured"

    @property
    def value(self) -> "Noun":
        """What one recorded value is called."""
        return noun("rating" if self.kind == "person" else "measurement")


def _plural(word: str) -> str:
    last = word.rpartition(" ")[2]
    if last in _IRREGULAR:
        return word.removesuffix(last) + _IRREGULAR[last]
    if word.endswith("sis"):
        return word[:-2] + "es"
    if word.endswith(("s", "x", "z", "ch", "sh")) and last not in ("epoch", "stomach", "tech"):
        return word + "es"
    if re.search("[bcdfghjklmnpqrstvwxz]y$", word):
        return word[:-1] + "ies"
    return word + "s"


@lru_cache(256)
def noun(one: str, many: str | None = None) -> Noun:
    """The noun with its plural, and with its usual preposition if it is a common one."""
    use = _USES.get(one.rpartition(" ")[2].casefold(), ("other", "by"))
    return Noun(one, many or _plural(one), *use)


_COMMON = {form: one for one in (*_USES, *_THINGS.split()) for form in (one, _plural(one))}


@lru_cache(256)
def noun_in(column: str) -> Noun | None:
    """The common noun that a column is named after, as "PatientID" is, or None."""
    parts = re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", column)
    kept = "".join(part.casefold() for part in parts if part.casefold() not in _FILLERS)
    found = _COMMON.get(kept) or _COMMON.get(kept.removesuffix("id"))
    return noun(found) if found else None


def group_noun(columns: ColumnNames, default: str = "subject") -> Noun:
    """The noun that the innermost column of groups is named after, or else the default."""
    named = noun_in(str(columns[-1])) if columns else None
    # The word "group" does not say what the groups are.
    return named if named and named.one != "group" else noun(default)


def noun_in_labels(labels: Sequence[str]) -> Noun | None:
    """The noun that labels such as "day1" and "day2" share, or None."""
    if {label.casefold() for label in labels[:3]} == {"test", "retest"}:
        return noun("session")
    found = {noun_in(label) for label in labels[:50]}
    shared = found.pop() if len(found) == 1 else None
    return shared if shared and shared.one in _USES else None


def level_noun(column: str) -> Noun:
    """What to call the levels of a factor, where its name must be told from that of others."""
    return noun_in(column) or Noun(f"level of {column}", f"levels of {column}", "other", "at")


@dataclass(frozen=True, kw_only=True)
class Words(Record):
    """In whose words a result is told. None stands for a word that is not known.

    `other_level` names the groups of the level that a nested result is not about. `cluster`
    names what holds several groups that are not independent, as a patient holds two eyes. `members`
    names what a group holds, as a practice holds patients, and `subgroups` what it is divided into
    where a result ignores that.
    """

    outcome: str | None = None
    unit: str | None = None
    groups: Noun | None = None
    rater: Noun | None = None
    name: str | None = None
    other_level: Noun | None = None
    cluster: Noun | None = None
    members: Noun | None = None
    subgroups: Noun | None = None

    @classmethod
    def given(
        cls, outcome: Any, unit: Any, groups: Any, rater: Any, name: Any, members: Any = None
    ) -> "Words":
        """The arguments of ``described``, checked."""
        return cls(
            outcome=checked_text("outcome", outcome),
            unit=checked_text("unit", unit),
            groups=checked_noun("groups", groups),
            rater=checked_noun("rater", rater),
            name=checked_text("name", name),
            members=checked_noun("members", members),
        )

    def over(self, others: "Words") -> "Words":
        """These words, and the others wherever these are not known."""
        known = {each.name: word for each in fields(self) if (word := getattr(self, each.name))}
        return replace(others, **known)

    @property
    def group(self) -> Noun:
        """What a group is called."""
        return self.groups or noun("group")

    @property
    def raters(self) -> Noun:
        """What a rater is called."""
        return self.rater or noun("rater")

    @property
    def member(self) -> Noun:
        """What a member of a group is called."""
        return self.members or noun("observation")

    @property
    def clusters(self) -> Noun:
        """What a cluster is called."""
        return self.cluster or noun("cluster")

    @property
    def of_outcome(self) -> str:
        """The words " of" and the outcome, or nothing if it has no name."""
        return f" of {self.outcome}" if self.outcome else ""

    def with_unit(self, label: str) -> str:
        """The label of an axis or a column that is in the outcome's unit."""
        return f"{label} ({self.unit})" if self.unit else label


def checked_text(argument: str, given: Any) -> str | None:
    """A word that a user gave, without outer spaces."""
    if given is not None and not isinstance(given, str):
        raise TypeError(f"{argument} must be text, or None; got {given!r}.")
    if given is not None and not given.strip():
        raise ValueError(f"{argument} is blank. Give a word, or leave it out.")
    return given and given.strip()


def checked_noun(argument: str, given: Any) -> Noun | None:
    """A noun that a user gave in the singular, or as a pair of singular and plural."""
    if given is None:
        return None
    forms = [given] if isinstance(given, str) else given
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    if not (isinstance(given, str) or is_pair) or not all(isinstance(each, str) for each in forms):
        raise TypeError(
            f'{argument} must be a noun in the singular, such as "patient", or a pair such as '
            f'("child", "children"); got {given!r}.'
        )
    one, *many = (checked_text(argument, each) or "" for each in forms)
    # A common noun that was given in the plural is not made plural again.
    return noun(one, *many) if many else noun(_COMMON.get(one, one))
