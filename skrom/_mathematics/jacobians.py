"""The encoder's derivative with respect to its coefficients, kept as Kronecker factors."""

from typing import NamedTuple

import numpy as np

from .._typing import Array


class Block(NamedTuple):
    """d output[o, n] / d matrix[i, r] = inputs[i, n] · gain[r, o, n].

    A gain of None is the identity: the matrix maps its inputs straight to the outputs.
    """

    inputs: Array
    gain: Array | None
    n_outputs: int

    @property
    def size(self) -> int:
        return len(self.inputs) * (self.n_outputs if self.gain is None else len(self.gain))

    def weigh(self, vectors: Array) -> Array:
        """The gain times `vectors`: from (n_vectors, n_outputs, n) to (rank, n_vectors, n)."""
        if self.gain is None:
            return vectors.swapaxes(0, 1)
        return np.einsum("ron,con->rcn", self.gain, vectors)


def explicit(blocks: list[Block], weights: Array, dtype: type = float) -> Array:
    """The Jacobian with each point weighted, of shape (n_coefficients, n_outputs, n_points)."""
    n_outputs = blocks[0].n_outputs
    matrix: Array = np.empty((sum(block.size for block in blocks), n_outputs, len(weights)), dtype)
    at = 0
    for block in blocks:
        gain = np.eye(n_outputs)[:, :, None] if block.gain is None else block.gain
        rows = matrix[at : at + block.size].reshape(len(block.inputs), len(gain), n_outputs, -1)
        inputs: Array = block.inputs.astype(dtype, copy=False)[:, None, None]
        np.multiply(inputs, (gain * weights).astype(dtype, copy=False), out=rows)
        at += block.size
    return matrix


def gram(blocks: list[Block], weights: Array) -> Array:
    """JᵀJ of the weighted Jacobian."""
    if all(block.gain is None for block in blocks):
        features = np.vstack([block.inputs for block in blocks])
        features *= weights
        return np.kron(features @ features.T, np.eye(blocks[0].n_outputs))
    # The step is damped anyway, and the gradient is exact, so single precision costs no accuracy.
    dtype = np.float32 if sum(block.size for block in blocks) > 400 else float
    matrix = explicit(blocks, weights, dtype).reshape(-1, blocks[0].n_outputs * len(weights))
    return matrix @ matrix.T


def apply(blocks: list[Block], step: Array) -> Array:
    """J times a step of the coefficients: (n_outputs, n_points)."""
    parts = np.split(step, np.cumsum([block.size for block in blocks])[:-1])
    changes = []
    for (inputs, gain, _), part in zip(blocks, parts, strict=True):
        moved = part.reshape(len(inputs), -1).T @ inputs
        changes.append(moved if gain is None else np.einsum("rn,ron->on", moved, gain))
    return sum(changes[1:], changes[0])


def project(blocks: list[Block], vectors: Array) -> Array:
    """Jᵀ times vectors of shape (n_vectors, n_outputs, n_points): (n_coefficients, n_vectors)."""
    n_vectors, _, n_points = vectors.shape
    products = (block.inputs @ block.weigh(vectors).reshape(-1, n_points).T for block in blocks)
    return np.vstack([product.reshape(-1, n_vectors) for product in products])


def project_segments(blocks: list[Block], vectors: Array, n_segments: int) -> Array:
    """As `project`, for each segment apart: (n_coefficients, n_segments × n_vectors)."""
    n_vectors, _, n_points = vectors.shape
    shape = (-1, n_segments, n_points // n_segments)
    products = []
    for block in blocks:
        weighed = np.ascontiguousarray(block.weigh(vectors).reshape(shape).transpose(1, 2, 0))
        product = block.inputs.reshape(shape).swapaxes(0, 1) @ weighed
        products.append(product.reshape(n_segments, block.size, n_vectors))
    stacked = np.concatenate(products, axis=1)
    return stacked.swapaxes(0, 1).reshape(stacked.shape[1], -1)
