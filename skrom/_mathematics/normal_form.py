"""Normal forms of maps that keep the near-resonant terms (Szalai 2023, steps F4 and AE3).

Block coordinates are real: (Re z, Im z) for each pair of eigenvalues, and one for each real
eigenvalue. The work is done in the diagonal coordinates, which have (z, conj z) for each pair.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..exceptions import DataError
from .composition import compose, linear, resize, substitution
from .polynomials import monomials, monomials_of
from .resonance import distances, logarithms

# A resonant term has real size if its steady response is this share of the mode's own radius.
_REAL_SIZE = 0.1


class NormalForm(NamedTuple):
    eigenvalues: Array  # a pair is adjacent, with the positive imaginary part first
    transform: Array  # U_n from old to new coordinates, or W_n from new to old
    map: Array  # S_n, in block coordinates


def normal_form(
    coefficients: Array, *, style: str, degree: int | None = None, tolerance: float = 0.1
) -> NormalForm:
    """The normal form of the real polynomial map S with S(0) = 0, by default to its own degree.

    The style "foliation" solves U_n∘S = S_n∘U_n, and "manifold" solves W_n∘S_n = S∘W_n. A linear
    part in block form keeps its order; otherwise the slowest decay comes first.
    """
    if style not in ("foliation", "manifold"):
        raise ValueError(f"style must be 'foliation' or 'manifold', not {style!r}.")
    n = coefficients.shape[1]
    degree = max(monomials_of(coefficients, n).degree if degree is None else degree, 1)
    table = monomials(n, degree)
    given = resize(np.asarray(coefficients, dtype=float), n, degree)
    given[0] = 0
    eigenvalues, basis = _block_basis(given[1 : n + 1].T)
    diagonal_of_new = _diagonal_of_block(eigenvalues)
    diagonal_of_old = diagonal_of_new @ np.linalg.inv(basis)
    old_of_diagonal = np.linalg.inv(diagonal_of_old)
    source = compose(given, linear(old_of_diagonal), degree) @ diagonal_of_old.T

    kept = _near_resonant(eigenvalues, degree, tolerance)
    divisors = np.prod(eigenvalues**table.exponents, axis=1)[:, None] - eigenvalues
    transform = resize(linear(np.eye(n, dtype=complex)), n, degree)
    reduced = transform * eigenvalues
    for order in range(2, degree + 1):
        # Both styles read: divisor · (term of the transform) + error = ±(term of S_n).
        if style == "foliation":
            error = compose(transform, source, order) - compose(reduced, transform, order)
        else:
            error = compose(transform, reduced, order) - compose(source, transform, order)
        rows = np.flatnonzero(table.degrees == order)
        reduced[rows] = np.where(kept[rows], error[rows], 0) * (1 if style == "foliation" else -1)
        transform[rows] = -error[rows] / np.where(kept[rows], np.inf, divisors[rows])

    new_of_diagonal = np.linalg.inv(diagonal_of_new)
    if style == "foliation":
        transform = compose(transform, linear(diagonal_of_old), degree) @ new_of_diagonal.T
    else:
        transform = compose(transform, linear(diagonal_of_new), degree) @ old_of_diagonal.T
    reduced = compose(reduced, linear(diagonal_of_new), degree) @ new_of_diagonal.T
    return NormalForm(eigenvalues, transform.real.copy(), reduced.real.copy())


def polar_exponent(form: NormalForm, index: int, radii: Array) -> Array:
    """g with S_n(z) = z·exp(g(|z|)) on the plane of the pair that starts at `index`.

    Raises a DataError if, at these radii, a resonant term of real size breaks that form.
    """
    eigenvalues, n = form.eigenvalues, len(form.eigenvalues)
    if eigenvalues[index].imag <= 0:
        raise ValueError(f"No pair of complex eigenvalues starts at position {index}.")
    table, radii = monomials_of(form.map, n), np.asarray(radii, dtype=float)
    diagonal = _diagonal_of_block(eigenvalues)
    terms = compose(form.map, linear(np.linalg.inv(diagonal)), table.degree) @ diagonal.T
    powers = table.exponents[:, index : index + 2].astype(int)
    in_plane = powers.sum(axis=1) == table.degrees
    polar = in_plane & (powers[:, 0] == powers[:, 1] + 1)
    own = logarithms(eigenvalues)[index]
    factor = radii[..., None] ** (table.degrees[polar] - 1) @ terms[polar, index]

    stray = np.abs(terms) * (in_plane & (table.degrees > 1))[:, None]
    stray[polar, index] = stray[:, index + 1] = 0
    divisors = np.abs(np.prod(eigenvalues**table.exponents, axis=1)[:, None] - eigenvalues)
    # The floor keeps rounding errors at an exact resonance from counting.
    response = stray / np.maximum(divisors, 1e-3 * abs(own))
    sizes = radii.max(initial=0.0) ** np.maximum(table.degrees - 1, 0) @ response
    if sizes.max() > _REAL_SIZE:
        if sizes.argmax() == index:
            raise DataError(
                "A harmonic of this mode aliases onto the mode itself, so its frequency is not a "
                "function of amplitude. Sample faster, or use another stride."
            )
        raise DataError(
            "This mode drives another through an internal resonance, so it has no backbone curve "
            "of its own at these amplitudes. Use lower amplitudes, or the joint model."
        )
    return own + np.log(factor / eigenvalues[index])


def resonant_fields(eigenvalues: Array, degree: int, tolerance: float = 0.1) -> tuple[Array, Array]:
    """Bases of the near-resonant and of the other real fields of degree 2 to `degree`.

    Both are in block coordinates, of shape (n_fields, n_monomials, n_vars).
    """
    eigenvalues = np.asarray(eigenvalues, dtype=complex)
    n, partners = len(eigenvalues), _partners(eigenvalues)
    table = monomials(n, degree)
    expanded = substitution(linear(_diagonal_of_block(eigenvalues)), degree)
    mirrors = table.index(table.exponents[:, partners])
    # In a real equation, a monomial and its conjugate give the same two fields.
    cases = [
        (m, j, phase)
        for j in np.flatnonzero(eigenvalues.imag >= 0)
        for m in np.flatnonzero(table.degrees > 1)
        for phase in (1, 1j)
        if partners[j] != j or m < mirrors[m] or (m == mirrors[m] and phase == 1)
    ]
    fields = np.zeros((len(cases), table.size, n))
    for field, (m, j, phase) in zip(fields, cases, strict=True):
        field[:, partners[j]] = (phase * expanded[:, m]).imag
        field[:, j] = (phase * expanded[:, m]).real
    near = _near_resonant(eigenvalues, degree, tolerance)
    resonant = np.array([near[m, j] for m, j, _ in cases], dtype=bool)
    return fields[resonant], fields[~resonant]


def _partners(eigenvalues: Array) -> Array:
    """The position of each eigenvalue's conjugate."""
    n = len(eigenvalues)
    partners = np.arange(n) + np.sign(eigenvalues.imag).astype(int)
    inside = np.all((partners >= 0) & (partners < n))
    if not inside or not np.allclose(eigenvalues[partners], eigenvalues.conj()):
        raise ValueError(
            "Each pair of eigenvalues must be adjacent, positive imaginary part first."
        )
    return partners


def _diagonal_of_block(eigenvalues: Array) -> Array:
    """The matrix that takes each (Re z, Im z) to (z, conj z)."""
    matrix = np.eye(len(eigenvalues), dtype=complex)
    for k in np.flatnonzero(eigenvalues.imag > 0):
        matrix[k : k + 2, k : k + 2] = [[1, 1j], [1, -1j]]
    return matrix


def _near_resonant(eigenvalues: Array, degree: int, tolerance: float) -> Array:
    """Which terms stay, of shape (n_monomials, n_vars), in diagonal coordinates."""
    n, logs, partners = len(eigenvalues), logarithms(eigenvalues), _partners(eigenvalues)
    exponents = monomials(n, degree).exponents
    near = np.empty((len(exponents), n), dtype=bool)
    for j, unit in enumerate(np.eye(n, dtype=int)):
        rest = exponents - unit
        moduli_only = (rest == np.where(eigenvalues.imag != 0, rest[:, partners], 0)).all(axis=1)
        near[:, j] = moduli_only | (distances(exponents @ logs, logs[j]) <= max(tolerance, 1e-9))
    return near


def _block_basis(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues, and the real basis in whose coordinates the matrix has block form."""
    n, rounding = len(matrix), 1e-12 * np.abs(matrix).max()
    values, signs = np.diag(matrix).astype(complex), np.ones(n)
    blocks = np.diag(np.diag(matrix))
    for k in range(n - 1):
        real, imaginary = matrix[k : k + 2, k]
        if not values[k].imag and abs(imaginary) > rounding:
            blocks[k : k + 2, k : k + 2] = [[real, -imaginary], [imaginary, real]]
            values[k : k + 2] = real + 1j * abs(imaginary) * np.array([1, -1])
            signs[k + 1] = np.sign(imaginary)
    if np.abs(matrix - blocks).max() <= rounding:
        return values, np.diag(signs)

    values, vectors = np.linalg.eig(matrix)
    ordered, columns = [], []
    for k in np.argsort(-np.abs(values), kind="stable"):
        value, vector = complex(values[k]), vectors[:, k]
        vector = vector * np.exp(-1j * np.angle(vector[np.abs(vector).argmax()]))
        if value.imag > 0:
            ordered += [value, value.conjugate()]
            columns += [np.sqrt(2) * vector.real, -np.sqrt(2) * vector.imag]
        elif value.imag == 0:
            ordered.append(value)
            columns.append(vector.real)
    basis = np.column_stack(columns)
    if np.linalg.cond(basis) > 1e7:
        raise DataError(
            "The reduced model has a repeated eigenvalue with a single eigenvector, so it has no "
            "normal form of this kind. Use fewer components."
        )
    return np.array(ordered), basis
