"""What every skrom estimator shares: saved state, and output in the form of the input."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ... import __version__
from ..._data.sampling import OF_EACH_TRAJECTORY, Sampling, tag
from ..._data.threads import one_blas_thread
from ..._data.trajectories import Trajectories
from ..._public import Public
from ..._typing import Array, State

FORMAT = 3
_SMALL_STATE = 32


def threads_for(n_features: int) -> AbstractContextManager[Any]:
    """One BLAS thread for a small state: more would spend longer waiting than working."""
    return one_blas_thread() if n_features <= _SMALL_STATE else nullcontext()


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
        X : array-like of shape (n_samples, n_features), list of them, or 3-D array
            One trajectory or several, with time down the rows. Embedders take 1-D signals too.

        Returns
        -------
        ndarray or DataFrame of shape (n_rows, n_components_), list of them, or 3-D array
            In the form of `X`. An embedder gives a row for each window, and a model one for each
            sample.
        """
        check_is_fitted(self)
        return self._transform(X)  # type: ignore[attr-defined]

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, then transform `X`.

        Parameters
        ----------
        X, y
            As in `fit`.

        Returns
        -------
        ndarray or DataFrame of shape (n_rows, n_components_), list of them, or 3-D array
            As from `transform`.
        """
        return self._fit_transform(X, y)  # type: ignore[attr-defined]


class Step(_AnyForm, _Container, metaclass=Public):  # type: ignore[misc]
    """Fitted state is `_state` and the public attributes: plain arrays, numbers and strings."""

    _state: State
    # For a model that was saved without them.
    inputs: Any = None
    parameters: Any = None
    self_excited = False

    def fit(self, X: Any, y: Any = None) -> Self:
        raise NotImplementedError

    def _fit_transform(self, X: Any, y: Any) -> Any:
        return self.fit(X, y).transform(X)

    def _output_dt(self) -> float:
        """The time between two rows of the output."""
        raise NotImplementedError

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_state")

    def _forget(self) -> None:
        """So that a fit that fails leaves no mixture of two models."""
        self.__dict__.pop("_state", None)

    def _output(
        self,
        data: Trajectories,
        originals: list[Any],
        parts: list[Array],
        samplings: list[Sampling],
        *,
        with_source: bool,
    ) -> Any:
        """Tagged, and in the form of the input. `with_source` lets the next step see `data`."""
        origins = data.origins_of(parts, self) if with_source else []
        if data.form == "stack":
            own: dict[str, Any] = {
                name: np.stack([getattr(sampling, name) for sampling in samplings])
                for name in OF_EACH_TRAJECTORY
                if getattr(samplings[0], name) is not None
            }
            return tag(np.stack(parts), replace(samplings[0], origins=tuple(origins), **own))
        outputs = []
        for k, (x, z, sampling) in enumerate(zip(originals, parts, samplings, strict=True)):
            name = data.names[k] if data.names else ""
            sampling = replace(sampling, origins=tuple(origins[k : k + 1]), name=name)
            outputs.append(tag(_Container.transform(self, x, z), sampling))
        return data.in_form(outputs)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the columns that `transform` gives.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the names seen in `fit`.

        Returns
        -------
        ndarray of str, of shape (n_components_,)
        """
        check_is_fitted(self)
        self._check_input_features(input_features)
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{k}" for k in range(self.n_components_)], dtype=object)

    def _check_input_features(self, input_features: Any) -> None:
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
        if saved["format"] < FORMAT:
            self._migrate(saved["format"])

    def _migrate(self, saved_format: int) -> None:
        """Bring the attributes of an earlier format up to date."""
