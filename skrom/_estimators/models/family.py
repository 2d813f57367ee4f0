"""A model that varies with parameters: a member for each of their values, and what lies between."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy.spatial import Delaunay
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from ..._data.trajectories import Trajectories
from ..._families.blend import Blend
from ..._families.conditions import (
    Condition,
    conditions_of,
    described,
    distances,
    from_the_middle,
    require_variety,
)
from ..._messages import Message, warn
from ..._results.doubts import Doubt
from ..._typing import Array
from ...exceptions import DataError, DataWarning, ExtrapolationWarning
from ..plumbing.validation import read_arrays
from .interface import FittedModel

OTHER_PARAMETERS = "The foliation and X differ in their parameters. Fit both to one family."
_NOT_FOR_A_FAMILY = (
    "This model varies with its parameters, and this needs a model of one condition. Use one of "
    "members_, or fit that condition's recordings alone. backbone(model, parameters=...) has bands."
)
_OF_THE_INPUT = ("n_features_in_", "feature_names_in_", "foliation_")


def fit_family(estimator: Any, data: Trajectories) -> None:
    """Follow the chosen modes outwards from the middle, so that every member has the same ones."""
    if data.inputs is not None:
        raise DataError("A model takes inputs or parameters, not both. Fit each condition apart.")
    # A band's sweep is that of the whole family, and says nothing of where one member's mode is.
    conditions = [
        own._replace(data=replace(own.data, sampling=replace(own.data.sampling, sweeps=())))
        for own in conditions_of(data)
    ]
    values, members, errors = np.array([own.value for own in conditions]), dict[int, Any](), {}
    require_variety(values, data.sampling.parameter_names)
    for k in from_the_middle(values):
        member = clone(estimator).set_params(parameters=None)
        member._refine = estimator._refine
        near = members.get(min(members, key=distances(values, values[k]).__getitem__, default=-1))
        if near is not None and _tracks(near):
            member.set_params(frequency=_frequencies(near))
        try:
            _fit_member(member, conditions[k].data)
            kinds = [
                np.sign(own._model.modal.chosen.imag).tolist() for own in (member, near or member)
            ]
            if kinds[0] != kinds[1]:
                raise DataError("The modes here are not those of the other conditions.")
        except DataError as error:
            errors[k] = error
            continue
        if _tracks(member):
            member.set_params(frequency=_frequencies(member))
        members[k] = member
    _store(estimator, data, conditions, members, errors)


def _tracks(member: Any) -> bool:
    return member.eigenvalue is None and bool(np.all(member._model.modal.chosen.imag != 0))


def _frequencies(member: Any) -> list[float]:
    chosen = member._model.modal.chosen
    return (np.angle(chosen[chosen.imag > 0]) / (2 * np.pi * member.dt_)).tolist()


def _fit_member(member: Any, data: Trajectories) -> None:
    member.n_features_in_ = data.n_features
    member._fit_data(data)


def _fit_decoders(estimator: Any, family: "Family", data: Trajectories) -> None:
    """Of a LocalFoliation, for each member of its `foliation_`."""
    conditions = conditions_of(data)
    values = np.array([own.value for own in conditions])
    if values.shape[1] != len(family.names):
        raise DataError(OTHER_PARAMETERS)
    require_variety(values, family.names)
    members, errors, observable = dict[int, Any](), {}, estimator.observable
    for k in from_the_middle(values):
        for position in np.flatnonzero(np.all(family.values == values[k], axis=1)):
            frozen = FrozenEstimator(family.members[position])
            member = type(estimator)(**estimator.get_params(deep=False))
            member.set_params(foliation=frozen, parameters=None, observable=observable)
            try:
                _fit_member(member, conditions[k].data)
            except DataError as error:
                errors[k] = error
            else:
                members[k], observable = member, member.observable_
    if not members and not errors:
        raise DataError("The frozen foliation has other values of the parameters. Fit it again.")
    sound = {k: member for k, member in members.items() if not member.doubts_}
    if len(sound) > max(len(members) / 2, 2) and _varied(values[list(sound)]):
        errors |= {k: DataError(own.doubts_[0]) for k, own in members.items() if own.doubts_}
        members = sound
    _store(estimator, data, conditions, members, errors, family.state["gauge"])


def _varied(values: Array) -> bool:
    try:
        require_variety(values, [""] * values.shape[1])
    except DataError:
        return False
    return True


def _store(
    estimator: Any,
    data: Trajectories,
    conditions: list[Condition],
    members: dict[int, Any],
    errors: dict[int, DataError],
    gauge: Array | None = None,
) -> None:
    """`members` start with the middle one, whose attributes the family shows."""
    names, kept = data.sampling.parameter_names, sorted(members)
    places = [f"At {described(names, own.value)}" for own in conditions]
    values = np.array([conditions[k].value for k in kept])
    if errors and (len(kept) < 2 or not _varied(values)):
        k, error = next(iter(errors.items()))
        raise DataError(Message.quoting(error, f"{places[k]}: "))
    for k, error in errors.items():
        warn(Message.quoting(error, f"{places[k]}, which is left out: "), DataWarning)
    middle, doubts = next(iter(members.values())), dict[str, Doubt]()
    for name, value in vars(middle).items():
        if name.endswith("_") and name not in _OF_THE_INPUT:
            setattr(estimator, name, value)
    for k in kept:
        for doubt in members[k].doubts_:
            placed = Doubt.quoting(doubt, f"{places[k]}: ")
            placed.code = doubt.code
            doubts.setdefault(doubt.code, placed)
    estimator.doubts_, estimator.parameter_values_ = list(doubts.values()), values
    estimator.members_ = [members[k] for k in kept]
    for name in ("resonances_", "resonant_peaks_"):
        if hasattr(middle, name):
            found = (text for member in members.values() for text in getattr(member, name))
            setattr(estimator, name, list(dict.fromkeys(found)))
    if middle.spans_ is not None:
        spans = [(conditions[k].recordings[j], a, b) for k in kept for j, a, b in members[k].spans_]
        estimator.spans_ = np.array(sorted(spans))
    modal = middle._model.modal
    family = {
        "names": list(names),
        "recordings": [conditions[k].recordings for k in kept],
        "gauge": modal.forward[: modal.n_latent] if gauge is None else gauge,
        "basis": middle._model.basis,
    }
    estimator._state = {"family": family, "readout": middle._state["readout"]}


class Family(FittedModel):
    """The methods of an estimator that was fitted with parameters."""

    columns = "parameters"

    def __init__(self, estimator: Any) -> None:
        super().__init__(estimator)
        self.state, self.values = estimator._state["family"], estimator.parameter_values_
        self.names: list[str] = self.state["names"]

    @property
    def reduced(self) -> NoReturn:
        raise DataError(_NOT_FOR_A_FAMILY)

    @property
    def members(self) -> list[Any]:
        return self.estimator.members_

    def fit_decoder(self, local: Any, data: Trajectories) -> None:
        _fit_decoders(local, self, data)

    @cached_property
    def _blend(self) -> Blend:
        rests = np.array([member.equilibrium_ for member in self.members])
        return Blend(self.values, [own._model for own in self.members], rests, self.state["gauge"])

    def checked(self, given: Any) -> Array:
        """A value of each parameter, in their order or by name. Warns outside the trained range."""
        value = given
        if hasattr(given, "keys"):
            value = [given[name] for name in self.names] if {*given.keys()} == {*self.names} else []
        try:
            value = np.atleast_1d(np.array(value, dtype=float))
        except (TypeError, ValueError):
            value = np.empty(0)
        if value.shape != (len(self.names),) or not np.isfinite(value).all():
            raise DataError(
                f"This model varies with {' and '.join(self.names)}. Pass a value of each, such as "
                f"parameters={np.median(self.values, axis=0).tolist()}"
                + ("." if given is None else f", not {given!r}.")
            )
        low, high = self.values.min(axis=0), self.values.max(axis=0)
        points, scaled = ((x - low) / (high - low) for x in (self.values, value))
        outside = np.abs(scaled - 0.5).max() > 0.5 + 1e-6
        if outside or (len(value) > 1 and Delaunay(points).find_simplex(scaled, tol=1e-6) < 0):
            spans = zip(self.names, low, high, strict=True)
            trained = " and ".join(f"{name} from {a:.6g} to {b:.6g}" for name, a, b in spans)
            warn(
                f"{described(self.names, value)} is outside the trained "
                + (f"range, {trained}" if outside else "combinations")
                + ", so the result is extrapolated. Add recordings there.",
                ExtrapolationWarning,
            )
        return value

    def at(self, value: Array) -> Any:
        """A model of this one condition, whose input has no parameter columns."""
        with np.errstate(all="ignore"):
            model = self._blend.at(value)._replace(basis=self.state["basis"])
        single = copy.copy(self.members[self._blend.nearest(value)])
        single._blended, single._refined = model, None
        single.doubts_, single.equilibrium_ = self.estimator.doubts_, model.modal.origin
        single.resonant_peaks_ = getattr(self.estimator, "resonant_peaks_", [])
        return single

    def _each(self, data: Trajectories, method: Callable[[Any, Trajectories], Any]) -> list[Any]:
        """What the model of each condition gives for its trajectories, in their first order."""
        results: dict[int, Any] = {}
        for single, rows, part in self._conditions(data):
            results |= zip(rows.tolist(), method(single, part), strict=True)
        return [results[k] for k in range(len(results))]

    def _conditions(self, data: Trajectories) -> Iterator[tuple[Any, Array, Trajectories]]:
        if data.parameters is None:
            raise DataError(
                f"X has lost its {' and '.join(self.names)}. Pass the unchanged output of the step "
                "before, or use the whole pipeline."
            )
        for value, rows, part in conditions_of(data):
            yield self.at(self.checked(value)), rows, part

    def _rows(self, X: Any, method: str) -> tuple[Trajectories, list[Any], list[Array]]:
        data, originals, restored = self.estimator._checked_rows(X)

        def mapped(single: Any, part: Trajectories) -> Iterator[Array]:
            self._reading(single, part, restored)
            single._sklearn_output_config = {"transform": "default"}
            return map(np.asarray, getattr(single, method)(list(part.values)))

        return data, originals, self._each(data, mapped)

    def _reading(self, single: Any, part: Trajectories, restored: bool = False) -> None:
        """A model that follows a foliation is given latent rows, unless states were restored."""
        single._follows = not restored and getattr(self.estimator, "_follows", False)
        single.n_features_in_ = part.n_features

    def transform(self, X: Any) -> Any:
        return self.estimator._latent_output(*self._rows(X, "transform"))

    def predict(self, X: Any) -> Any:
        data, _, parts = self._rows(X, "predict")
        return data.in_form(parts)

    def eigenfunctions(self, X: Any) -> Any:
        data, _, parts = self._rows(X, "eigenfunctions")
        return data.in_form(parts)

    def relative_error(self, X: Any, y: Any) -> Array:
        def errors(single: Any, part: Trajectories) -> list[Array]:
            steps = [len(x) - (part.successors is None) for x in part.values]
            return np.split(single.relative_error(part), np.cumsum(steps)[:-1])

        return np.concatenate(self._each(self.estimator._read(X, y), errors))

    def score(self, X: Any, y: Any) -> float:
        """The conditions count by their samples."""
        parts = self._conditions(self.estimator._read(X, y))
        scores = [(single.score(part), sum(map(len, part.values))) for single, _, part in parts]
        errors, sizes = np.array(scores).T
        return -float(np.sqrt(np.average(errors**2, weights=sizes)))

    def inverse_transform(self, X: Any, parameters: Any) -> Any:
        data = read_arrays(X)[0]
        if parameters is not None or data.parameters is None:
            return self.at(self.checked(parameters)).inverse_transform(X)
        return data.in_form(self._each(data, lambda single, part: single.inverse_transform(part)))

    def forecast(self, x0: Any, n_steps: int, parameters: Any) -> Array:
        estimator, starts = self.estimator, np.atleast_2d(np.asarray(x0, dtype=float))
        names = tuple(getattr(estimator, "feature_names_in_", ()))
        data = read_arrays(starts[:, None] if starts.ndim == 2 else starts)[0]
        if data.n_features != estimator.n_features_in_ or np.ndim(x0) > 2:
            raise DataError(
                f"x0 has shape {np.shape(x0)}, but a row has {estimator.n_features_in_} features."
            )
        data = estimator._responses(replace(data, channels=names))
        if parameters is not None or data.parameters is None:
            tagged = read_arrays(x0)[0].parameters if np.ndim(x0) == 2 else None
            value = tagged[0] if parameters is None and tagged is not None else parameters
            data = replace(data, parameters=np.tile(self.checked(value), (len(starts), 1)))

        def orbits(single: Any, part: Trajectories) -> Array:
            self._reading(single, part)
            return np.asarray(single.forecast(np.vstack(list(part.values)), n_steps))

        return np.reshape(self._each(data, orbits), (*np.shape(x0)[:-1], n_steps, -1))
