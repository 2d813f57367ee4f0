"""The doubts about a curve that is traced from a foliation."""

from collections.abc import Callable, Sequence

from .._decays.verdicts import with_shape_doubts
from .._foliation.state import Reduced
from .._results.backbone import Backbone, with_limit_cycles
from .._results.doubts import Doubt, as_doubts, doubt
from .._typing import Array
from ..exceptions import DataError
from .curve import trace

# These belong to one observable's curve, and are judged again for any other.
_OF_A_CURVE = ("no_curve", "decoder_folds", "linear_dynamics", "negative_damping", "damping_swings")


def judge_foliation(
    model: Reduced, doubts: list[Doubt], observe: Callable[[Array], Array]
) -> tuple[list[Doubt], float]:
    """The doubts about a model of one mode, with those about its own curve; and its top."""
    try:
        curve = with_doubts(trace(model, observe, 0)[0], model, doubts)
    except DataError:
        return [*doubts, doubt("no_curve")], 0.0
    return list(curve.doubts), float(curve.amplitude[-1])


def with_doubts(curve: Backbone, model: Reduced, known: Sequence[str]) -> Backbone:
    """A traced curve, with the `known` doubts about its model and those that its shape raises."""
    doubts = [d for d in as_doubts(known) if d.code not in _OF_A_CURVE] + list(curve.doubts)
    if model.settings.structure.form == "linear" and model.fit.relative_error > 1e-4:
        doubts.append(doubt("linear_dynamics"))
    if model.settings.self_excited:
        curve = with_limit_cycles(curve)
    return with_shape_doubts(curve, doubts)
