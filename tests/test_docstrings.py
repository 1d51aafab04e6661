"""Every public class, function and method has the sections that numpydoc asks for."""

import dataclasses
import inspect

import pytest
from numpydoc.validate import validate

import iccstats

# A summary stays beside its quotes, may be a noun phrase, and may be all that needs saying.
WAIVED = {"GL01", "SS05", "ES01"}
BUILT_BY_USERS = (iccstats.RandomSizes, iccstats.RaterStudy, iccstats.NestedSizes)


def public():
    yield from (f"iccstats.datasets.{name}" for name in iccstats.datasets.__all__)
    seen = set()
    for name in iccstats.__all__:
        if callable(thing := getattr(iccstats, name)):
            yield f"iccstats.{name}"
        for member, method in inspect.getmembers(thing, inspect.isroutine):
            ours = (getattr(method, "__module__", None) or "").startswith("iccstats")
            if ours and member[0] != "_" and method.__qualname__ not in seen:
                seen.add(method.__qualname__)
                yield f"iccstats.{name}.{member}"


@pytest.mark.parametrize("name", list(public()))
def test_sections(name):
    thing = getattr(iccstats, name.removeprefix("iccstats."), None)
    is_result = dataclasses.is_dataclass(thing) and thing not in BUILT_BY_USERS
    waived = WAIVED | ({"PR01"} if is_result else set())
    found = validate(name)
    assert "%(" not in found["docstring"]
    assert [error for error in found["errors"] if error[0] not in waived] == []
