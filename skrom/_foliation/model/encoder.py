"""The encoder U, a polynomial in modal coordinates u = (z, x̂): (n_active, n_points)."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from ..._mathematics import tucker
from ..._mathematics.jacobians import Block
from ..._mathematics.polynomials import count_monomials, monomials, monomials_of
from ..._mathematics.tucker import Tensor
from ..._typing import Array

WIDE_INPUTS = 24


@dataclass(frozen=True)
class Encoder:
    """The sum of three parts.

    `dense` holds every monomial of u up to some degree, `modal` the monomials of z alone above that
    degree, and `tensors` compressed terms of degree 2, 3, ... that each contain x̂.
    """

    n_inputs: int
    dense: Array
    modal: Array
    tensors: list[Tensor] = field(default_factory=list)

    @classmethod
    def linear(cls, n_inputs: int, n_latent: int) -> "Encoder":
        """U(u) = z."""
        return cls(n_inputs, np.eye(n_inputs + 1, n_latent, -1), np.zeros((0, n_latent)))

    @property
    def n_latent(self) -> int:
        return self.dense.shape[1]

    @property
    def dense_degree(self) -> int:
        return monomials_of(self.dense, self.n_inputs).degree

    @property
    def _n_modal_in_dense(self) -> int:
        return count_monomials(self.n_latent, self.dense_degree)

    @property
    def order(self) -> int:
        return monomials_of(
            np.empty(self._n_modal_in_dense + len(self.modal)), self.n_latent
        ).degree

    @property
    def is_affine(self) -> bool:
        return self.order == 1

    @property
    def matrices(self) -> list[Array]:
        """The coefficients, in the order of the Jacobian's blocks."""
        factors = [matrix for tensor in self.tensors for matrix in tensor]
        return [np.vstack([self.dense, self.modal]), *factors]

    @property
    def size(self) -> int:
        return sum(matrix.size for matrix in self.matrices)

    @property
    def is_wide(self) -> bool:
        """Whether it is compressed, and has too many inputs for JᵀJ to be worth forming."""
        return bool(self.tensors) and self.n_inputs - self.n_latent >= WIDE_INPUTS

    @property
    def n_wide(self) -> int:
        """The number of a compressed encoder's coefficients that multiply x̂."""
        leaves = [leaf for tensor in self.tensors for leaf in tensor[: tucker.order_of(tensor)]]
        return (self.n_inputs - self.n_latent) * sum(m.shape[1] for m in [self.dense, *leaves])

    def _features(self, u: Array) -> Array:
        features = monomials(self.n_inputs, self.dense_degree)(u.T).T
        if not len(self.modal):
            return features
        modal = monomials(self.n_latent, self.order)(u[: self.n_latent].T).T
        return np.vstack([features, modal[self._n_modal_in_dense :]])

    def __call__(self, u: Array) -> Array:
        flat = u[: self.n_inputs].reshape(self.n_inputs, -1)
        values = self.matrices[0].T @ self._features(flat)
        for tensor in self.tensors:
            values += tucker.evaluate(tensor, flat)
        return values.reshape(self.n_latent, *u.shape[1:])

    def linearize(self, u: Array) -> tuple[Array, list[Block]]:
        """Values, and their derivative with respect to `matrices`."""
        flat = u[: self.n_inputs].reshape(self.n_inputs, -1)
        features = self._features(flat)
        values, blocks = self.matrices[0].T @ features, [Block(features, None, self.n_latent)]
        for tensor in self.tensors:
            term, more = tucker.linearize(tensor, flat)
            values += term
            blocks += more
        return values.reshape(self.n_latent, *u.shape[1:]), blocks

    def moved(self, step: Array) -> "Encoder":
        """With `step` added to the flattened matrices, and the factors orthonormal again."""
        matrices = self.matrices
        parts = np.split(step, np.cumsum([matrix.size for matrix in matrices])[:-1])
        moved = iter(m + part.reshape(m.shape) for m, part in zip(matrices, parts, strict=True))
        dense, modal = np.split(next(moved), [len(self.dense)])
        tensors = [tucker.orthonormalize([next(moved) for _ in t]) for t in self.tensors]
        return replace(self, dense=dense, modal=modal, tensors=tensors)

    def _modal_rows(self) -> Array:
        """Where the monomials of z alone stand in the first matrix."""
        exponents = monomials(self.n_inputs, self.dense_degree).exponents
        in_dense = np.flatnonzero(~exponents[:, self.n_latent :].any(axis=1))
        return np.concatenate([in_dense, len(self.dense) + np.arange(len(self.modal))])

    def grown(self, order: int, dense_degree: int, tensors: list[Tensor]) -> "Encoder":
        """A larger encoder that starts from this one's values.

        With `tensors`, mixed terms above the new dense degree are dropped.
        """
        n_dense = count_monomials(self.n_inputs, dense_degree)
        n_modal = count_monomials(self.n_latent, order)
        n_modal -= count_monomials(self.n_latent, dense_degree)
        both = np.zeros((n_dense + n_modal, self.n_latent))
        larger = Encoder(self.n_inputs, both[:n_dense], both[n_dense:], tensors)
        shared = min(n_dense, len(self.dense))
        both[:shared] = self.dense[:shared]
        rows = self._modal_rows()
        both[larger._modal_rows()[: len(rows)]] = self.matrices[0][rows]
        return larger

    def free_directions(self, modal_fields: Array) -> sparse.csr_array:
        """Columns that span the allowed steps.

        The terms in z alone could be traded against S without changing the foliation, so they move
        only along `modal_fields`, of shape (n_fields, n_monomials of z, n_latent).
        """
        modal = (self._modal_rows()[:, None] * self.n_latent + np.arange(self.n_latent)).ravel()
        identity = sparse.eye_array(self.size, format="csc")
        fields = sparse.csc_array(modal_fields.reshape(-1, len(modal)).T)
        others = np.setdiff1d(np.arange(self.size), modal)
        return sparse.hstack([identity[:, modal] @ fields, identity[:, others]], format="csr")
