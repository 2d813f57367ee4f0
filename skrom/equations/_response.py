"""The forced response of a model that is given as a function."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.arguments import check_choice, check_integer, check_positive
from .._forcing.continuation import Continuation, System
from .._forcing.solution import angular_span, announced, span_about
from .._results.response import ForcedResponse
from .._typing import Array
from ._linearisation import Function, linearise
from ._manifold import observer_of, vector_of

# By default the range reaches this share to each side of the mode, and then its margin.
_SHIFT = 0.1


def forced_response(
    function: Function,
    equilibrium: ArrayLike,
    force: ArrayLike,
    *,
    max_amplitude: float,
    load: float = 1.0,
    excitation: str = "force",
    frequencies: Any = None,
    kind: str = "vector_field",
    frequency: float | None = None,
    dt: float | None = None,
    observable: ArrayLike | None = None,
    n_harmonics: int = 7,
) -> ForcedResponse:
    """The periodic states of dx/dt = function(x) + load·force·cos(Ωt), or of such a map.

    All the states are kept, so internal resonances are too. The time grows as the cube of their
    number: it suits up to a few dozen.

    Parameters
    ----------
    function, equilibrium, kind, dt, observable
        As in :func:`invariant_manifold`.
    force : array-like of shape (n_states,)
        What a unit load adds to the function. For a unit force on a mass m, that is 1 / m in the
        row of its velocity.
    max_amplitude : float
        The observable's RMS amplitude at which the curve stops.
    load : float, default=1.0
    excitation : {"force", "base"}, default="force"
        For "base", the load is a displacement of the support, and is multiplied by Ω². `force`
        is then 1 in the row of each velocity that the support carries along.
    frequencies : pair of float, optional
        The range to cover, in cycles per unit of time. By default about 13 % to each side of the
        mode, or more if it is heavily damped.
    frequency : float, optional
        Picks the mode. By default the middle of `frequencies` does, or else the lowest is taken.
    n_harmonics : int, default=7
        Raise it for a motion that is far from a sine.

    Returns
    -------
    ForcedResponse

    Examples
    --------
    >>> def duffing(x):
    ...     return [x[1], -0.02 * x[1] - x[0] - x[0] ** 3]
    >>> response = forced_response(
    ...     duffing, [0, 0], [0, 1], load=0.008, max_amplitude=0.5, observable=[1, 0]
    ... )
    >>> response.jump_frequencies.round(3)
    array([0.164, 0.168])
    """
    check_choice("kind", kind, "vector_field", "map")
    check_choice("excitation", excitation, "force", "base")
    check_integer("n_harmonics", n_harmonics, 1)
    for name, value in ("load", load), ("max_amplitude", max_amplitude):
        check_positive(name, value)
    for name, given in ("frequency", frequency), ("dt", dt):
        check_positive(name, given, None)
    if kind == "vector_field" and dt is not None:
        raise ValueError("dt belongs to a map. Leave it out, or pass kind='map'.")
    dt, span = (dt or 1.0) if kind == "map" else None, angular_span(frequencies)
    guess, push = vector_of(equilibrium, "equilibrium"), vector_of(force, "force")
    if len(push) != len(guess) or not push.any():
        raise ValueError(f"force must have {len(guess)} entries, and not all of them zero.")
    observer = observer_of(observable, len(guess))
    size = max_amplitude / float(np.abs(observer).max())
    problem, _, scales, chosen = linearise(
        function, guess, dt=dt, size=size, frequency=frequency, eigenvalue=None
    )
    rate = np.log(chosen) / dt if dt else chosen
    if span is None and not rate.imag:
        raise ValueError("No mode oscillates. Give the range of frequencies.")
    centre = float(np.mean(span)) if span and frequency is None else rate.imag
    span = span or span_about(rate, _SHIFT)
    seen, unit = scales[:, None] * observer, np.eye(len(guess))

    def jacobian(states: Array) -> Array:
        if not states.any():
            return np.repeat(problem.jacobian[None], len(states), axis=0)
        step = 1e-7 * np.abs(states).max()
        points = states[:, None] + step * np.vstack([0 * unit[0], unit])
        values = problem.function(points.reshape(-1, len(unit))).reshape(points.shape)
        return (values[:, 1:] - values[:, :1]).transpose(0, 2, 1) / step

    system = System(
        problem.function,
        jacobian,
        dt,
        lambda omega: load * push / scales * omega ** (2 * (excitation == "base")) + 0j,
        lambda states, *_: states @ seen,
        lambda states: float(np.linalg.norm(states @ seen) / len(states) ** 0.5 / max_amplitude),
    )
    with np.errstate(all="ignore"):
        solution = Continuation(system, len(guess), centre, span, n_harmonics).solve()
    return announced(solution, "max_amplitude")
