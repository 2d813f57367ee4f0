"""The form of a foliation: which terms S has, which are left to U, and how U is stored."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from ..._mathematics import tucker
from ..._mathematics.normal_form import resonant_fields
from ..._mathematics.polynomials import count_monomials
from ..._typing import Array
from ...exceptions import DataError
from ..linear.modal import ModalCoordinates, block_matrix
from ..model.amplitude_curves import AmplitudeCurve
from ..model.dynamics import Dynamics, PolarDynamics, PolynomialDynamics
from ..model.encoder import WIDE_INPUTS
from .losses import Foliation

DEFAULT_RANK = 4
# Dense terms are chosen unasked up to this many monomials.
_DENSE_MONOMIALS = 1400
# The normal equations hold the square of this many numbers, a few times over.
MOST_COEFFICIENTS = 12_000
_MOST_DECODER_MONOMIALS = 1000

Rank = int | Literal["auto"] | None


class Structure(NamedTuple):
    """What was asked for. An order or a degree of None is chosen from the data.

    `form` is "auto", "polynomial" or "spline" for one oscillatory mode in polar form, and
    "normal_form", "dense" or "linear" for any modes.
    """

    form: str
    order: int | None = None
    rank: Rank = "auto"
    degree: int | None = None


def is_one_pair(eigenvalues: Array) -> bool:
    return len(eigenvalues) == 2 and eigenvalues[0].imag > 0


def resolve_form(form: str, eigenvalues: Array) -> str:
    if is_one_pair(eigenvalues):
        return "polynomial" if form == "normal_form" else form
    if form in ("polynomial", "spline"):
        raise DataError(
            f"dynamics={form!r} describes one oscillatory mode, but the chosen modes are not one. "
            'Use dynamics="auto".'
        )
    if form == "auto":
        return "normal_form" if np.all(eigenvalues.imag != 0) else "dense"
    return form


def compression(rank: Rank, order: int, modal: ModalCoordinates) -> int | None:
    """The HT rank to use, or None for dense coefficients."""
    if rank != "auto":
        return rank
    return None if count_monomials(modal.n_active, order) <= _DENSE_MONOMIALS else DEFAULT_RANK


def check_size(structure: Structure, n_inputs: int, n_latent: int, solver: str) -> None:
    """Refuse a model whose normal equations would not fit in memory."""
    order, rank = structure.order or 1, structure.rank
    size = count_monomials(n_inputs, order) * n_latent
    kind, remedy = "dense", "Lower order, or set rank (4 is usual) to compress the coefficients"
    if rank == "auto" and size > _DENSE_MONOMIALS * n_latent:
        rank = DEFAULT_RANK
    if isinstance(rank, int) and n_inputs > n_latent:
        # The coefficients that multiply a wide x̂ enter no matrix, but for one block at a time.
        formed = min(n_inputs, n_latent + WIDE_INPUTS)
        dense, size = size, (n_inputs + count_monomials(n_latent, order)) * n_latent
        for degree in range(2, order + 1):
            size += sum(a * b for a, b in tucker.shapes(degree, formed, n_latent, rank))
        size = size if solver == "lm" else max(size, n_inputs * rank)
        kind, remedy = f"rank {rank}; {dense:.3g} if dense", "Lower order or rank"
    size += count_monomials(n_latent, structure.degree or 1) * n_latent
    if size > MOST_COEFFICIENTS:
        raise DataError(
            f"order={order} on {n_inputs} channels has {size:.3g} coefficients ({kind}), and the "
            f"solver would need {3 * 8 * float(size) ** 2 / 1e9:.3g} GB of memory. The limit is "
            f"{MOST_COEFFICIENTS:,} coefficients. {remedy}, or use fewer channels."
        )


def check_decoder_size(n_latent: int, order: int) -> None:
    if (size := count_monomials(n_latent, order)) > _MOST_DECODER_MONOMIALS:
        raise DataError(
            f"order={order} gives the decoder {size:,} monomials, whose least-squares problems "
            f"would exhaust memory. The limit is {_MOST_DECODER_MONOMIALS:,}. Lower order."
        )


def _unit_fields(n_monomials: int, n_latent: int, rows: slice) -> Array:
    """One field for each coefficient in these rows."""
    units = np.eye(n_monomials * n_latent).reshape(n_monomials, n_latent, n_monomials, n_latent)
    return units[rows].reshape(-1, n_monomials, n_latent)


@lru_cache(maxsize=32)
def _split_fields(eigenvalues: tuple[complex, ...], degree: int) -> tuple[Array, Array]:
    return resonant_fields(np.array(eigenvalues), degree)


def linear_dynamics(structure: Structure, eigenvalues: Array, top: float, deep: bool) -> Dynamics:
    """S as the linear start has it, with room for its first nonlinear terms.

    A `deep` decay spends little time near its top, where a polynomial would then be unstable.
    """
    if is_one_pair(eigenvalues) and structure.form != "dense":
        degree = 0 if structure.form == "linear" else 2
        if structure.degree is not None and structure.form != "spline":
            degree = min(degree, (structure.degree - 1) // 2)
        exponent = np.log(eigenvalues[0])
        curves = (exponent.real, exponent.imag)
        if deep and structure.form in ("auto", "spline"):
            shape = AmplitudeCurve.spline(3, top / 100, top)
            return PolarDynamics(*(shape.with_coefficients(np.full(3, c)) for c in curves))
        return PolarDynamics(*(AmplitudeCurve.even_polynomial(degree, top, c) for c in curves))
    n_latent = len(eigenvalues)
    linear = PolynomialDynamics(
        np.vstack([np.zeros(n_latent), block_matrix(eigenvalues).T]), np.empty(0)
    )
    degree = 1 if structure.form == "linear" else structure.degree or (3 if n_latent <= 8 else 2)
    return polynomial_dynamics(structure, eigenvalues, degree, linear)


def polynomial_dynamics(
    structure: Structure, eigenvalues: Array, degree: int, start: PolynomialDynamics
) -> PolynomialDynamics:
    """`start` as a polynomial map of this degree."""
    n_latent = len(eigenvalues)
    size = count_monomials(n_latent, degree)
    coefficients = np.zeros((size, n_latent))
    coefficients[: len(start.coefficients)] = start.coefficients
    if structure.form != "normal_form" or degree == 1:
        return PolynomialDynamics(coefficients, _unit_fields(size, n_latent, slice(1, None)))
    linear = np.zeros((n_latent**2, size, n_latent))
    linear[:, : n_latent + 1] = _unit_fields(n_latent + 1, n_latent, slice(1, None))
    resonant = _split_fields(tuple(eigenvalues), degree)[0]
    return PolynomialDynamics(coefficients, np.concatenate([linear, resonant]))


def with_friction(dynamics: PolynomialDynamics) -> PolynomialDynamics:
    """With room for each mode's frequency and damping to change in proportion to its amplitude."""
    n = dynamics.coefficients.shape[1]
    fields = np.zeros((n, len(dynamics.coefficients) + n, n))
    for k in range(0, n, 2):
        fields[k : k + 2, k - n :, k : k + 2][:, :2] = [np.eye(2), [[0, 1], [-1, 0]]]
    fields = np.concatenate([np.pad(dynamics.fields, [(0, 0), (0, n), (0, 0)]), fields])
    return PolynomialDynamics(np.pad(dynamics.coefficients, [(0, n), (0, 0)]), fields, True)


def modal_fields(structure: Structure, eigenvalues: Array, model: Foliation) -> Array:
    """The terms in z alone that U may have: those that S lacks."""
    n_latent, order = len(eigenvalues), model.encoder.order
    size = count_monomials(n_latent, order)
    fields = [_unit_fields(size, n_latent, slice(0, 1))]
    if model.dynamics.curves:
        conjugates = np.zeros((2, size, 2))
        conjugates[:, 1:3] = [[[1, 0], [0, -1]], [[0, 1], [1, 0]]]
        fields.append(conjugates)
    if structure.form == "linear":
        fields.append(_unit_fields(size, n_latent, slice(n_latent + 1, None)))
    elif structure.form != "dense" and order > 1:
        fields.append(_split_fields(tuple(eigenvalues), order)[1])
    return np.concatenate(fields)
