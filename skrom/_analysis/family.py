"""A family's curves at a value of its parameters.

They are trends of the members' own, at equal amplitudes, so they keep the accuracy and the bands of
the fits to the raw samples.
"""

import copy
from functools import partial
from typing import Any

import numpy as np

from .._decays.refined import WIDEST_BAND
from .._estimators.models.family import Family
from .._families.conditions import described, from_the_middle
from .._families.trends import CurveTrend, covered
from .._foliation.fit.structure import is_one_pair
from .._results.backbone import Backbone, with_limit_cycles
from .._results.doubts import Doubt, doubt
from .._typing import Array
from ..exceptions import DataError
from .chain import Chain

_MARGIN = 1.96


class FamilyChain(Chain):
    @property
    def family(self) -> Family:
        return Family(self.estimator)

    def backbone(
        self, observable: Any, frequency: float | None, corrected: bool, parameters: Any
    ) -> Backbone:
        value = self.family.checked(parameters)
        return Members(self, observable, frequency).backbones(value[None], corrected)[0]

    def at_condition_of(self, states: Any) -> tuple[Chain, Any]:
        data, family = self.estimator._checked_rows(states)[0], self.family
        value = family.checked(None if data.parameters is None else data.parameters[0])
        return Chain(self.steps, family.at(value), self.whole), data.values[0]


class Members:
    """One mode of each member of a family, as one observable shows it."""

    def __init__(self, chain: Chain, observable: Any, frequency: float | None) -> None:
        family = Family(chain.estimator)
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
            trend([getattr(c, name) for c in curves], [deviation_of(c, band) for c in curves])
            for name, band in (("frequency", "frequency_band"), ("damping_ratio", "damping_band"))
        ]
        crest, found = trend([c.peak_amplitude / c.amplitude for c in curves]), []
        notes = ["The bands hold the scatter between the conditions, and no error that they share."]
        notes *= all(curve.damping_band is None for curve in curves)
        self_excited = curves[0]._self_excited
        typical = np.median(np.abs(np.hstack([c.damping_ratio for c in curves])))
        for value in values:
            amplitude = self._covered(rates, value)
            frequency, damping = (own.value(value, amplitude) for own in rates)
            halves = [_MARGIN * own.error(value, amplitude) for own in rates]
            # No band is narrow beside zero, so there the members give the scale.
            size = np.maximum(abs(damping), typical) if self_excited else damping.clip(1e-300)
            wide = not doubts and np.median(halves[1] / size) > WIDEST_BAND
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
            found.append(with_limit_cycles(curve) if self_excited else curve)
        return found


def deviation_of(curve: Backbone, name: str) -> Array:
    band = getattr(curve, name)
    return 0 * curve.amplitude if band is None else np.ptp(band, axis=1) / (2 * _MARGIN)
