"""A family's curves, shapes and gains at a value of its parameters.

They are trends of the members' own, at equal amplitudes, so they keep the accuracy and the bands of
the fits to the raw samples.
"""

import copy
from functools import partial
from typing import Any, NoReturn

import numpy as np
from scipy.linalg import orthogonal_procrustes

from .._decays.refined import WIDEST_BAND
from .._estimators.conditions import described, from_the_middle
from .._estimators.family import family_of
from .._families.trends import CurveTrend, Trend, covered
from .._foliation.fit.structure import is_one_pair
from .._forcing.one_mode import FreeMode, Resonator
from .._results.analysis import Mode
from .._results.backbone import Backbone
from .._results.doubts import Doubt, doubt
from .._typing import Array
from ..exceptions import DataError
from .free_mode import Subject, Table, subject_of, table_of
from .gains import Gain, gain_of, hits_at, hits_of
from .pipelines import Chain, take_apart

_MARGIN = 1.96


def at_history(chain: Chain, states: Any) -> tuple[Chain, Any]:
    """The model of the condition that these states were recorded in, and the states alone."""
    if (family := chain.estimator._family) is None:
        return chain, states
    data = chain.estimator._checked_rows(states)[0]
    value = family.checked(None if data.parameters is None else data.parameters[0])
    return chain._replace(estimator=family.at(value)), data.values[0]


class Members:
    """One mode of each member of a family, as one observable shows it."""

    def __init__(self, chain: Chain, observable: Any, frequency: float | None) -> None:
        family = chain.estimator._family
        assert family is not None
        self.family, self.whole, self.values = family, chain, family.values
        own = zip(family.members, family.state["recordings"], strict=True)
        self.chains = [self._chain(member, recordings) for member, recordings in own]
        self.middle = int(from_the_middle(self.values)[0])
        self.weights = self.chains[self.middle].weights(observable)
        self.observable = self.weights[:, 0] if self.weights.shape[1] == 1 else None
        self.mode = self._pick(frequency)

    def _chain(self, single: Any, recordings: Array | None = None) -> Chain:
        """With the hits of those recordings alone, numbered as the member knows them."""
        steps, embedder = list(self.whole.steps), self.whole.embedder
        if embedder is not None and recordings is not None and embedder._state.get("hammer"):
            own, hammer, rows = copy.copy(embedder), embedder._state["hammer"], recordings.tolist()
            hits = [
                hit | {"span": np.r_[rows.index(hit["span"][0]), hit["span"][1:]]}
                for hit in hammer["hits"]
                if hit["span"][0] in rows
            ]
            own._state = embedder._state | {"hammer": hammer | {"hits": hits}}
            steps[steps.index(embedder)] = own
        if not steps and self.whole.channels:
            single = copy.copy(single)
            single.feature_names_in_ = np.array(self.whole.channels, dtype=object)
        return Chain(steps, single, self.whole.whole)

    def _pick(self, frequency: float | None) -> int:
        """The frequency may be the mode's at any condition."""
        for k in from_the_middle(self.values)[:0:-1]:
            if is_one_pair(self.chains[k].estimator._model.modal.chosen):
                try:
                    return self.chains[k].pick(frequency)
                except DataError:
                    continue
        return self.chains[self.middle].pick(frequency)

    def _covered(self, trends: list[CurveTrend], value: Array) -> Array:
        if (amplitudes := covered(trends, value)) is None:
            raise DataError(
                f"The conditions about {described(self.family.names, value)} share no range of "
                "amplitudes. Record hits of like strength at each."
            )
        return amplitudes

    def curves(self, corrected: bool = True) -> list[Backbone]:
        return [chain.curve(self.observable, self.mode, corrected) for chain in self.chains]

    def backbones(self, values: Array, corrected: bool = True) -> list[Backbone]:
        """One for each row of `values`."""
        curves, doubts = self.curves(corrected), dict[str, Doubt]()
        for curve, value in zip(curves, self.values, strict=True):
            for own in curve.doubts:
                placed = Doubt.quoting(own, f"At {described(self.family.names, value)}: ")
                placed.code = own.code
                doubts.setdefault(own.code, placed)
        trend = partial(CurveTrend, self.values, [curve.amplitude for curve in curves])
        rates = [
            trend([getattr(c, name) for c in curves], [_deviation(c, band) for c in curves])
            for name, band in (("frequency", "frequency_band"), ("damping_ratio", "damping_band"))
        ]
        crest, found = trend([c.peak_amplitude / c.amplitude for c in curves]), []
        notes = ["The bands hold the scatter between the conditions, and no error that they share."]
        notes *= all(curve.damping_band is None for curve in curves)
        for value in values:
            amplitude = self._covered(rates, value)
            frequency, damping = (own.value(value, amplitude) for own in rates)
            halves = [_MARGIN * own.error(value, amplitude) for own in rates]
            wide = not doubts and np.median(halves[1] / damping.clip(1e-300)) > WIDEST_BAND
            curve = Backbone(
                amplitude,
                frequency,
                damping,
                amplitude * crest.value(value, amplitude),
                frequency[:, None] + np.outer(halves[0], [-1, 1]),
                damping[:, None] + np.outer(halves[1], [-1, 1]),
                (doubt("uncertain_trend"),) if wide else tuple(doubts.values()),
                tuple(notes),
            )
            found.append(curve)
        return found

    def subject(self, value: Array) -> Subject:
        subjects = [Subject(own, self.mode, self.observable, None, ()) for own in self.chains]
        with np.errstate(all="ignore"):
            tables = [table_of(own) for own in subjects]
            table = self._table(tables, value)
        curve, chain = self.backbones(value[None])[0], self._chain(self.family.at(value))
        gain = partial(self._gain, tables, value)
        return Subject(chain, self.mode, self.observable, curve, curve.doubts, table, gain)

    def _table(self, tables: list[Table], value: Array) -> Table:
        """The first harmonic along the middle member's shape is the coordinate of them all."""
        shape = tables[self.middle].shapes[0]
        direction = (
            self.weights @ (shape @ self.weights).conj() / np.linalg.norm(shape @ self.weights)
        )
        orders = np.unique(np.concatenate([table.mode.orders for table in tables]))
        modes, shapes = zip(*(_matched(table, direction, orders) for table in tables), strict=True)
        observed = [mode.observed.swapaxes(0, 1) for mode in modes]
        if any(own.shape[2] != self.weights.shape[1] for own in observed):
            observed = _turned_alike(observed, self.middle)
        trend = partial(CurveTrend, self.values, [mode.radii for mode in modes])
        rates = [
            trend(
                [part(mode.rates) for mode in modes],
                [np.linalg.norm(part(mode.rate_errors), axis=0) for mode in modes],
            )
            for part in (np.real, np.imag)
        ]
        radii, parts = self._covered(rates, value), np.array([[1], [1j]])

        def harmonics(own: Any) -> Array:
            return (trend(own).value(value, radii).T * radii).T

        mode = FreeMode(
            radii,
            np.sum(parts * [own.value(value, radii) for own in rates], axis=0),
            parts * [own.error(value, radii) for own in rates],
            orders,
            harmonics(observed).swapaxes(0, 1),
            harmonics([mode.modal.T for mode in modes]).T,
        )
        return Table(mode, harmonics(shapes), _no_roving)

    def _gain(self, tables: list[Table], value: Array, resonator: Resonator, point: str) -> Gain:
        """That of the observed channel has a meaning of its own, so its trend is taken."""
        gains, values = [], []
        for chain, table, own_value in zip(self.chains, tables, self.values, strict=True):
            assert chain.embedder is not None
            if any(hit["point"] == point for hit in chain.embedder._state["hammer"]["hits"]):
                own = Resonator(table.mode, resonator.derivative)
                gain = gain_of(chain, table, own, hits_at(hits_of(chain), point))
                seen = table.mode.observed[table.mode.first, 0, resonator.channel]
                gains.append(
                    gain._replace(value=gain.value * seen / table.mode.modal[table.mode.first, 0])
                )
                values.append(own_value)
        sizes = np.array([[gain.value] for gain in gains])
        trend = Trend(np.array(values), sizes, np.abs(sizes) * [[gain.error] for gain in gains])
        size, scatters = trend.value(value)[0], [gain.scatter for gain in gains if gain.scatter]
        return Gain(
            size / resonator.shape[0],
            float(np.mean(scatters)) if scatters else None,
            float(trend.error(value)[0] / abs(size)),
            tuple({own.code: own for gain in gains for own in gain.doubts}.values()),
            list(dict.fromkeys(flaw for gain in gains for flaw in gain.flaws)),
        )


def subject_at(model: Any, observable: Any, frequency: float | None, parameters: Any) -> Subject:
    """As `subject_of`, and for a family at this value of its parameters."""
    given = model.model if isinstance(model, Mode) else model
    if given is None or not family_of((chain := take_apart(given)).estimator, parameters):
        return subject_of(model, observable, frequency)
    members = Members(chain, observable, frequency)
    return members.subject(members.family.checked(parameters))


def _deviation(curve: Backbone, name: str) -> Array:
    band = getattr(curve, name)
    return 0 * curve.amplitude if band is None else np.ptp(band, axis=1) / (2 * _MARGIN)


def _matched(table: Table, direction: Array, orders: Array) -> tuple[FreeMode, Array]:
    """In the coordinate `shapes @ direction`·exp(iθ), with harmonics for a unit of its radius."""
    mode, first = table.mode, table.shapes @ direction
    radii, phase = np.abs(first), np.unwrap(np.angle(first))
    slope = np.gradient(np.log(radii) + 1j * phase, np.log(mode.radii), edge_order=2)
    rates, errors = (1j * g.imag + slope * g.real for g in (mode.rates, mode.rate_errors))
    turns = (orders[:, None] == mode.orders)[..., None] * np.exp(-1j * np.outer(mode.orders, phase))
    observed = np.einsum("kjr,jrc->krc", turns / radii, mode.observed)
    modal = np.einsum("kjr,jr->kr", turns / radii, mode.modal) * np.exp(1j * phase[0])
    rising = radii >= np.maximum.accumulate(radii)
    parts = radii[rising], rates[rising], errors[:, rising], orders, observed[:, rising]
    return FreeMode(*parts, modal[:, rising]), (table.shapes / first[:, None])[rising]


def _turned_alike(observed: list[Array], middle: int) -> list[Array]:
    """Many channels are held as a few combinations, which each member has chosen for itself."""
    width = max(own.shape[2] for own in observed)
    padded = [np.pad(own, [(0, 0), (0, 0), (0, width - own.shape[2])]) for own in observed]
    rows = [np.vstack([own.mean(axis=0).real, own.mean(axis=0).imag]) for own in padded]
    turns = (orthogonal_procrustes(own, rows[middle])[0] for own in rows)
    return [own @ turn for own, turn in zip(padded, turns, strict=True)]


def _no_roving(_: Array) -> NoReturn:
    raise DataError(
        "A family has no shape over a roving hammer's points. Pass roving=False, or fit one "
        "condition's recordings alone."
    )
