"""What every skrom estimator shares: saved state, and output in the form of the input."""

import inspect
import warnings
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import ThreadpoolController

from .. import __version__
from .._typing import Array, State
from .inputs import Data
from .sampling import Sampling, tag

FORMAT = 1
_SMALL_STATE = 32
_LIBRARIES = ("skrom", "sklearn", "joblib")


def warn(message: str, category: type[Warning]) -> None:
    """Point the warning at the first caller outside skrom and scikit-learn."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def threads_for(n_features: int) -> AbstractContextManager[Any]:
    """One BLAS thread for a small state: more would spend longer waiting than working."""
    return _thread_pools().limit(limits=1) if n_features <= _SMALL_STATE else nullcontext()


def in_form(data: Data, parts: list[Array]) -> Any:
    if data.form == "stack":
        return np.stack(parts)
    return parts if data.form == "list" else parts[0]


class _Container(TransformerMixin, BaseEstimator):
    def transform(self, original: Any, values: Array) -> Any:
        """scikit-learn wraps this method, and puts `values` in the container of `set_output`."""
        return values


class _AnyForm:
    """Kept apart from TransformerMixin, whose wrapper cannot put a list in a DataFrame."""

    def transform(self, X: Any) -> Any:
        """Transform each trajectory.

        Parameters
        ----------
        X : array-like, list of them, or 3-D array
            One trajectory or several, with time down the rows.

        Returns
        -------
        ndarray, DataFrame or list of them
            In the form of `X`.
        """
        check_is_fitted(self)
        return self._transform(X)  # type: ignore[attr-defined]

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, then transform `X`."""
        return self.fit(X, y).transform(X)  # type: ignore[attr-defined]


class Step(_AnyForm, _Container):  # type: ignore[misc]
    """Fitted state is `_state` and the public attributes: plain arrays, numbers and strings."""

    _state: State

    def fit(self, X: Any, y: Any = None) -> Self:
        raise NotImplementedError

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_state")

    def _forget(self) -> None:
        """So that a fit that fails leaves no mixture of two models."""
        self.__dict__.pop("_state", None)

    def _output(
        self, data: Data, originals: list[Any], parts: list[Array], samplings: list[Sampling]
    ) -> Any:
        if data.form == "stack":
            masks = [s.usable for s in samplings if s.usable is not None]
            return tag(
                np.stack(parts), replace(samplings[0], usable=np.stack(masks) if masks else None)
            )
        contained = zip(originals, parts, samplings, strict=True)
        return in_form(data, [tag(_Container.transform(self, x, z), s) for x, z, s in contained])

    def _check_input_features(self, input_features: Any) -> None:
        check_is_fitted(self)
        if input_features is None:
            return
        known = getattr(self, "feature_names_in_", None)
        if known is not None and not np.array_equal(known, input_features):
            raise ValueError("input_features is not equal to feature_names_in_")
        if len(input_features) != self.n_features_in_:
            raise ValueError(
                "input_features should have length equal to number of features "
                f"({self.n_features_in_}), got {len(input_features)}"
            )

    def __getstate__(self) -> State:
        return {"format": FORMAT, "skrom": __version__, "attributes": dict(vars(self))}

    def __setstate__(self, saved: State) -> None:
        if saved["format"] > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {saved['format']} by skrom "
                f"{saved['skrom']}, and skrom {__version__} reads formats up to {FORMAT}. "
                "Upgrade skrom to load it."
            )
        self.__dict__.update(saved["attributes"])
