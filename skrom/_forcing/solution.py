"""What the solvers take and give, and the result that is made of it."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._messages import warn
from .._results.doubts import Doubt
from .._results.response import ForcedResponse
from .._typing import Array
from ..exceptions import DataError, DoubtfulFitWarning, ExtrapolationWarning
from .branches import Branch

# The lowest and the highest frequency, in radians per unit of time.
Span = tuple[float, float]
# By default the curve reaches so many half-widths beyond the backbone, within these shares of it.
_WIDTHS, _MARGINS = 8, (0.03, 0.6)


class Load(NamedTuple):
    size: Array  # the modal load p, and then its value under each of the mode's errors, if any
    scatter: float = 0.0  # a further relative error of one standard deviation
    phase: float | None = None  # by default the observed channel is the driving point
    base: bool = False  # p is then size·Ω²
    blur: float = 0.0  # the like relative error of the set-up's frequencies


class Solution(NamedTuple):
    branches: list[Branch]
    complete: bool
    doubts: tuple[Doubt, ...] = ()
    notes: tuple[str, ...] = ()


def angular_span(frequencies: Any) -> Span | None:
    if frequencies is None:
        return None
    ends = list(frequencies) if np.iterable(frequencies) else []
    positive = all(isinstance(end, Real) and 0 < float(end) < np.inf for end in ends)
    if len(ends) != 2 or not positive or ends[0] == ends[1]:
        raise ValueError(
            f"frequencies must be two positive numbers, the ends of a range, not {frequencies!r}."
        )
    return 2 * np.pi * float(min(ends)), 2 * np.pi * float(max(ends))


def span_about(rates: Any, shift: float = 0.0) -> Span:
    """The default range, for a mode with these complex rates, which may shift by this share."""
    margin = np.clip(_WIDTHS * np.median(-rates.real / rates.imag), *_MARGINS)
    low, high = np.min(rates.imag) * (1 - shift), np.max(rates.imag) * (1 + shift)
    return float(low * (1 - margin)), float(high * (1 + margin))


def announced(solution: Solution, limit: str, **facts: Any) -> ForcedResponse:
    """The result, after its warnings. `limit` names the amplitudes at which it may stop."""
    branches, complete, doubts, notes = solution
    if not branches:
        raise DataError(
            f"In this range of frequencies the whole response lies above {limit}. Lower the load, "
            "or widen the range."
        )
    if not complete:
        top = max(branch.peak.max() for branch in branches)
        cut = f"The response goes on above {limit}. It stops at a peak amplitude of {top:.4g}."
        warn(cut, ExtrapolationWarning)
        notes = (cut, *notes)
    response = _assembled(branches, complete=complete, doubts=doubts, notes=notes, **facts)
    for reason in response.doubts:
        warn(reason, DoubtfulFitWarning)
    return response


def _assembled(branches: list[Branch], **facts: Any) -> ForcedResponse:
    """Each branch's phase is continuous, and its mean lies within half a turn."""
    branches = [
        b._replace(phase=b.phase - 2 * np.pi * np.floor(b.phase.mean() / (2 * np.pi) + 0.5))
        for b in branches
    ]
    whole = Branch._make(
        None if parts[0] is None else np.concatenate(parts) for parts in zip(*branches, strict=True)
    )
    lengths = [len(branch.frequency) for branch in branches]
    firsts = np.cumsum(lengths) - lengths
    folds = np.concatenate([k + b.folds() for k, b in zip(firsts, branches, strict=True)])
    folds, hertz = folds[np.argsort(whole.frequency[folds])], whole.frequency / (2 * np.pi)
    if whole.limits is not None and whole.frequency_margin is not None:
        margins = np.outer(whole.frequency_margin[folds], [-1, 1]) / (2 * np.pi)
        facts |= {
            "amplitude_band": whole.limits[:, 0],
            "peak_band": whole.limits[:, 1],
            "jump_band": hertz[folds, None] + margins,
        }
    numbers = np.repeat(np.arange(len(branches)), lengths)
    return ForcedResponse(
        hertz, whole.rms, whole.peak, whole.phase, whole.stable, numbers, hertz[folds], **facts
    )
