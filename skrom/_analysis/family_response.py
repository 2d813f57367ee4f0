"""A family's shapes and gains at a value of its parameters: trends of the members' own."""

from functools import partial
from typing import Any, NoReturn

import numpy as np
from scipy.linalg import orthogonal_procrustes

from .._families.trends import CurveTrend, Trend
from .._forcing.gains import Gain, gain_of
from .._forcing.one_mode import FreeMode, Resonator
from .._results.analysis import Mode
from .._typing import Array
from ..exceptions import DataError
from .family import FamilyChain, Members
from .free_mode import Subject, Table, subject_of, table_of
from .hits import hits_of, impacts_of
from .pipelines import take_apart


class _Responses(Members):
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
                impacts = impacts_of(chain, table, own, hits_of(chain, point))
                gain = gain_of(own, impacts, chain.embedder.dt_)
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
        )


def subject_at(model: Any, observable: Any, frequency: float | None, parameters: Any) -> Subject:
    """As `subject_of`, and for a family at this value of its parameters."""
    given = model.model if isinstance(model, Mode) else model
    chain = None if given is None else take_apart(given)
    if not isinstance(chain, FamilyChain):
        if chain is not None:
            chain.estimator._fitted.refuse(parameters)
        return subject_of(model, observable, frequency)
    members = _Responses(chain, observable, frequency)
    return members.subject(members.family.checked(parameters))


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
