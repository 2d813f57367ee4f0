"""Trace the backbone curve of a reduced model (Szalai 2023, step F6)."""

from collections.abc import Callable

import numpy as np

from .._decays.assessment import BEYOND_CYCLE
from .._foliation.linear.mode_choice import NEIGHBOURHOOD
from .._foliation.state import Reduced
from .._mathematics.polar import flow_of_map, polar_curves
from .._results.backbone import Backbone
from .._results.doubts import doubt
from .._typing import Array
from ..exceptions import DataError

_N_POINTS = 100
_CHUNK_VALUES = 2_000_000


def pick_mode(model: Reduced, frequency: float | None) -> int:
    """A position among the model's modes, real ones included."""
    modes = model.eigenvalues[model.modal.chosen.imag >= 0]
    ringing = np.flatnonzero(modes.imag > 0)
    if not len(ringing):
        raise DataError(
            "The model has no oscillatory mode, so it has no backbone curve. Name one with "
            "frequency=, and put a DFTEmbedder first if the data are displacements alone."
        )
    if frequency is None:
        return int(ringing[0])
    cycles = np.angle(modes[ringing]) / (2 * np.pi * model.dt)
    nearest = int(np.argmin(np.abs(cycles - frequency)))
    if not abs(cycles[nearest] - frequency) <= NEIGHBOURHOOD * frequency:
        found = ", ".join(f"{f:.4g}" for f in cycles)
        raise DataError(f"The model has no mode near frequency={frequency:g}. Choose from {found}.")
    return int(ringing[nearest])


def trace(
    model: Reduced,
    observe: Callable[[Array], Array],
    mode: int,
    *,
    corrected: bool = True,
    margin: float = 1.0,
    n_points: int = _N_POINTS,
) -> tuple[Backbone, Array]:
    """The curve and its latent radii. `observe` takes states in rows to signals.

    `margin` widens the range by that factor.
    """
    bottom, top, _ = (float(part[mode]) for part in model.fit.support)
    if shapes := model.dynamics.curves:
        # A spline is held constant below its first knot.
        bottom = min(max(bottom, *(c.ends[0] for c in shapes)), 0.999 * top)
    if model.settings.self_excited:
        margin *= 1 + BEYOND_CYCLE
    # Even in the square root: fine enough at both ends, on a linear or a logarithmic axis.
    radii = np.linspace(np.sqrt(bottom / margin), np.sqrt(top * margin), n_points) ** 2
    with np.errstate(all="ignore"):
        radii, exponents, lift = model.dynamics.polar_form(model.modal.chosen, mode, radii)
        rest = observe(model.decode(np.zeros((model.modal.n_latent, 1)))[0].T)
        solved = []

        def decode(z: Array) -> Array:
            u, found = model.manifold.decode(lift(z))
            solved.append(found.reshape(2, len(radii), -1).all(axis=(0, 2)))
            # States of thousands of channels would fill the memory, if all were made at once.
            parts = np.array_split(u.T, 1 + len(z) * len(model.modal.origin) // _CHUNK_VALUES)
            states = (part @ model.modal.backward.T + model.modal.origin for part in parts)
            return np.vstack([observe(part) for part in states]) - rest

        middle, rates = flow_of_map(radii, exponents, model.dt)
        curves = polar_curves(decode, middle, rates, corrected=corrected, keep_mean=model.keep_mean)
    # Where the decoder folds, or the amplitude turns back, the curve has no meaning.
    sound = solved[0] & np.isfinite(curves).all(axis=0) & (np.diff(curves.rms, prepend=0.0) > 0)
    n_sound = len(radii) if sound.all() else int(np.argmin(sound))
    if n_sound < 4:
        raise DataError(doubt("no_curve"))
    doubts = (doubt("decoder_folds"),) if n_sound < 0.8 * len(radii) else ()
    rms, peak, turning, damping = (part[:n_sound] for part in curves)
    curve = Backbone(rms, turning / (2 * np.pi), damping, peak, doubts=doubts)
    return curve, middle[:n_sound]
