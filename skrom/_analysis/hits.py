"""The hammer's hits that a fitted model keeps, and where each one started a mode."""

from collections import Counter

import numpy as np

from .._data.hammer import Hit, unpack_hits
from .._forcing.gains import NO_HAMMER, Impact, Start, impact_of, start_of
from .._forcing.one_mode import Resonator
from .._messages import Message
from ..exceptions import DataError
from .chain import Chain
from .free_mode import Table


def all_hits(chain: Chain) -> list[Hit]:
    """With the states of about one window, as the model takes them. Raises if there are none."""
    saved = None if chain.embedder is None else chain.embedder._state.get("hammer")
    if chain.embedder is None or saved is None:
        raise DataError(NO_HAMMER)
    if len(saved["units"]) > 1:
        raise DataError(
            f"The hammer's force is in {' and in '.join(saved['units'])}. Convert it to one unit."
        )
    hits = []
    for hit in unpack_hits(chain.embedder._state):
        states = hit.states[: max(2 * chain.estimator._model.settings.overlap, 4)]
        for step in chain.steps[chain.steps.index(chain.embedder) + 1 :] if len(states) else ():
            states = np.asarray(step.transform(states))
        hits.append(hit._replace(states=states))
    if not hits:
        raise DataError(Message.quoting(NO_HAMMER, "The force has no pulse before any decay. "))
    return hits


def hits_of(chain: Chain, point: str | None, driving: str = "") -> list[Hit]:
    """At one point: by default that which was hit most, and of several such, the `driving` one."""
    hits = all_hits(chain)
    counts = Counter(hit.point for hit in hits)
    if point is None:
        point = max(counts, key=lambda name: (counts[name], name == driving))
    elif point not in counts:
        named = f"Choose from {list(counts)}." if any(counts) else "The recordings name no points."
        raise DataError(f"The hammer did not hit point={point!r}. {named}")
    return [hit for hit in hits if hit.point == point]


def impacts_of(chain: Chain, table: Table, resonator: Resonator, hits: list[Hit]) -> list[Impact]:
    """From the fit of the raw samples, or else from a hit's first states."""
    assert chain.embedder is not None
    dt, stride, starts = chain.embedder.dt_, chain.embedder.stride_, {}
    if (refined := chain.refined) is not None:
        raw = refined[0]
        detunings = (raw.rates - raw.basis.value(raw.coefficients, raw.starts.real)) / dt
        for span, log_z, detuning in zip(raw.decays, raw.starts, detunings, strict=True):
            starts[tuple(span)] = Start(span[1], log_z, detuning, True)
    impacts = []
    for hit in hits:
        if (start := starts.get(tuple(hit.span))) is None and len(hit.states) > 1:
            start = start_of(table.mode, table.locate(hit.states), hit.times[0], dt * stride)
        earlier = [
            own for (k, at, _), own in starts.items() if k == hit.span[0] and at < hit.span[1]
        ]
        if start is not None:
            impacts.append(impact_of(resonator, hit, start, earlier, dt))
    return impacts
