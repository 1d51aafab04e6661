"""Scoring with the parameters that an estimator had when it was fitted."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from sklearn.utils.validation import check_is_fitted

from iccstats._data.read.frames import is_name
from iccstats._notes import DataWarning, Note, announce, listing

_Method = TypeVar("_Method", bound=Callable[..., Any])


@functools.cache
def _parameter_names(kind: type) -> tuple[str, ...]:
    # These two only say which data are refused, so they are no part of the model.
    names = inspect.signature(kind).parameters
    return tuple(name for name in names if name not in ("missing", "check_data"))


def parameters_of(estimator: Any) -> dict[str, Any]:
    """The model's parameters as they are now. Lists are copied, as they can change in place."""
    kind: type = type(estimator)
    values = {name: getattr(estimator, name, None) for name in _parameter_names(kind)}
    return {name: each.copy() if isinstance(each, list) else each for name, each in values.items()}


def _holds_data(estimator: Any, name: str, value: Any) -> bool:
    """Whether a parameter holds an entry for each row, as opposed to names of columns."""
    if name in estimator._number_parameters:
        return not isinstance(value, str)
    if name not in estimator._label_parameters or is_name(value):
        return False
    if not isinstance(value, list):
        return True
    # Names of columns do not repeat, whereas the labels of rows do.
    return not all(map(is_name, value)) or len(set(value)) < len(value)


def _may_change(estimator: Any, name: str, fitted: Any, now: Any) -> bool:
    """Whether a new value only describes the held-out rows, and leaves the model as it was."""
    if fitted is None:  # a fit to summaries or to arrays has named no columns
        return name in ("value", "groups", "size")
    return now is not None and any(_holds_data(estimator, name, each) for each in (fitted, now))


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
            if fitted is not (now := getattr(self, name, None))
            and not _may_change(self, name, fitted, now)
            and not _is_same(fitted, now)
        }
        if changed:
            finding = "The score is that of the model that was fitted, with the earlier settings."
            remedy = (
                f"The estimator's {listing(changed)} changed after the fit. Fit again to use the "
                "new settings."
            )
            announce([Note(finding, DataWarning, remedy)])
            self = copy.copy(self)
            vars(self).update(changed)
        return method(self, *args, **kwargs)

    return cast(_Method, wrapper)
