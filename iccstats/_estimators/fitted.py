"""Scoring with the parameters that an estimator had when it was fitted."""

import copy
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from sklearn.utils.validation import check_is_fitted

from iccstats._data.frames import is_name
from iccstats._notes import DataWarning, Note, announce, listing

_Method = TypeVar("_Method", bound=Callable[..., Any])


def parameters_of(estimator: Any) -> dict[str, Any]:
    """The parameters as they are now. Lists are copied, as they can be changed in place."""
    return {
        name: value.copy() if isinstance(value, list) else value
        for name, value in estimator.get_params(deep=False).items()
    }


def _holds_data(name: str, value: Any) -> bool:
    """Whether a parameter holds an entry for each row, as opposed to names of columns."""
    if name in ("trials", "size"):
        return not isinstance(value, str)
    if name not in ("groups", "by", "rater") or is_name(value):
        return False
    if not isinstance(value, list):
        return True
    return not all(map(is_name, value)) or len(set(value)) < len(value)


def _may_change(name: str, fitted: Any, now: Any) -> bool:
    """Whether a new value only describes the held-out rows, and leaves the model as it was."""
    if fitted is None:  # a fit to summaries or to arrays has named no columns
        return name in ("value", "groups", "size")
    return now is not None and (_holds_data(name, fitted) or _holds_data(name, now))


def _is_same(fitted: Any, now: Any) -> bool:
    if is_name(fitted) or is_name(now):
        return is_name(fitted) and is_name(now) and bool(fitted == now)
    return list(fitted) == list(now)


def as_fitted(method: _Method) -> _Method:
    """Run a method of a fitted estimator with the parameters of its fit, whatever was set since."""

    @functools.wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        check_is_fitted(self)
        changed = {
            name: fitted
            for name, fitted in self._fitted_parameters.items()
            if fitted is not (now := getattr(self, name))
            and not _may_change(name, fitted, now)
            and not _is_same(fitted, now)
        }
        if changed:
            text = (
                f"The estimator's {listing(changed)} changed after the fit. The score is that of "
                "the model that was fitted, with the earlier settings. Fit again to use new ones."
            )
            announce([Note(text, DataWarning)])
            self = copy.copy(self)
            vars(self).update(changed)
        return method(self, *args, **kwargs)

    return cast(_Method, wrapper)
