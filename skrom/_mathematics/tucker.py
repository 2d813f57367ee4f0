"""Homogeneous polynomials with hierarchical Tucker (HT) coefficients on a balanced tree.

A tensor of order d is a list of 2d - 1 matrices. The first d are the leaves, (n_inputs, rank). The
others are transfer matrices, (rank of left child × rank of right child, rank), children before
parents, so the last is the root, whose "rank" is the number of outputs. The first slot reads the
transverse coordinates alone, which makes the polynomial vanish on the modal subspace; the other
slots read the whole state, which keeps the products of modal and transverse coordinates.

The singular values and the truncation are those of the hierarchical SVD (Grasedyck, SIAM J. Matrix
Anal. Appl. 31:2029, 2010).
"""

from functools import cache

import numpy as np

from .._typing import Array
from .jacobians import Block

Tensor = list[Array]


@cache
def children(order: int) -> tuple[tuple[int, int], ...]:
    """The two children of each transfer matrix."""
    nodes: list[tuple[int, int]] = []

    def build(first: int, stop: int) -> int:
        if stop - first == 1:
            return first
        middle = (first + stop) // 2
        nodes.append((build(first, middle), build(middle, stop)))
        return order + len(nodes) - 1

    build(0, order)
    return tuple(nodes)


def order_of(tensor: Tensor) -> int:
    return (len(tensor) + 1) // 2


def shapes(order: int, n_inputs: int, n_outputs: int, rank: int) -> list[tuple[int, int]]:
    sizes = [n_inputs - n_outputs, *[n_inputs] * (order - 1)]
    found = [(size, min(rank, size)) for size in sizes]
    for left, right in children(order):
        size = found[left][1] * found[right][1]
        found.append((size, min(rank, size)))
    return [*found[:-1], (found[-1][0], n_outputs)]


def zero_tensor(
    order: int, n_inputs: int, n_outputs: int, rank: int, rng: np.random.Generator
) -> Tensor:
    """Random orthonormal factors under a zero root."""
    *factors, root = shapes(order, n_inputs, n_outputs, rank)
    return [*(np.linalg.qr(rng.standard_normal(shape))[0] for shape in factors), np.zeros(root)]


def on_leaves_of(tensor: Tensor, other: Tensor, slack: float, rng: np.random.Generator) -> Tensor:
    """With leaves that lie within `slack` of the other tensor's, its last one repeated."""
    order, last = order_of(tensor), order_of(other) - 1
    leaves = [other[min(k, last)] for k in range(order)]
    nudged = [x + slack / np.sqrt(len(x)) * rng.standard_normal(x.shape) for x in leaves]
    return orthonormalize([*nudged, *tensor[order:]])


def _contract(tensor: Tensor, u: Array) -> tuple[list[Array], list[Array]]:
    """Each node's input and output at states of shape (n_inputs, n_points)."""
    order = order_of(tensor)
    inputs = [u[len(u) - len(leaf) :] for leaf in tensor[:order]]
    outputs = [leaf.T @ x for leaf, x in zip(tensor, inputs, strict=False)]
    for transfer, (left, right) in zip(tensor[order:], children(order), strict=True):
        inputs.append((outputs[left][:, None] * outputs[right]).reshape(-1, u.shape[1]))
        outputs.append(transfer.T @ inputs[-1])
    return inputs, outputs


def evaluate(tensor: Tensor, u: Array) -> Array:
    return _contract(tensor, u)[1][-1]


def linearize(tensor: Tensor, u: Array) -> tuple[Array, list[Block]]:
    """Values, and the derivative with respect to each matrix, by one sweep up and one down."""
    order, n_outputs = order_of(tensor), tensor[-1].shape[1]
    inputs, outputs = _contract(tensor, u)
    gains: list[Array | None] = [None] * len(tensor)
    for node, (left, right) in reversed(list(enumerate(children(order), start=order))):
        core = tensor[node].reshape(len(outputs[left]), len(outputs[right]), -1)
        gain = gains[node]
        for child, sibling, axis in ((left, right, 1), (right, left, 0)):
            partial = np.tensordot(core, outputs[sibling], axes=(axis, 0))
            gains[child] = partial if gain is None else np.einsum("cpn,pon->con", partial, gain)
    return outputs[-1], [Block(x, gain, n_outputs) for x, gain in zip(inputs, gains, strict=True)]


def _with_child_basis(transfer: Array, ranks: tuple[int, int], side: int, change: Array) -> Array:
    core = np.tensordot(change, transfer.reshape(*ranks, -1), axes=(1, side))
    return np.moveaxis(core, 0, side).reshape(-1, transfer.shape[1])


def orthonormalize(tensor: Tensor) -> Tensor:
    """The same polynomial, with orthonormal columns in every matrix but the root."""
    tensor, order = list(tensor), order_of(tensor)
    for node, pair in enumerate(children(order), start=order):
        for side, child in enumerate(pair):
            ranks = (tensor[pair[0]].shape[1], tensor[pair[1]].shape[1])
            tensor[child], triangle = np.linalg.qr(tensor[child])
            tensor[node] = _with_child_basis(tensor[node], ranks, side, triangle)
    return tensor


def _spectra(tensor: Tensor) -> list[tuple[Array, Array]]:
    """Singular vectors and values at each node but the root, for orthonormal factors."""
    order = order_of(tensor)
    roots = {len(tensor) - 1: np.eye(tensor[-1].shape[1])}
    spectra = {}
    for node, pair in reversed(list(enumerate(children(order), start=order))):
        core = (tensor[node] @ roots[node]).reshape(*(tensor[k].shape[1] for k in pair), -1)
        for side, child in enumerate(pair):
            unfolded = np.moveaxis(core, side, 0).reshape(core.shape[side], -1)
            vectors, values, _ = np.linalg.svd(unfolded, full_matrices=False)
            spectra[child], roots[child] = (vectors, values), vectors * values
    return [spectra[node] for node in range(len(tensor) - 1)]


def singular_values(tensor: Tensor) -> list[Array]:
    """Singular values of the tensor's unfolding at each node but the root (Grasedyck, 2010)."""
    return [values for _, values in _spectra(orthonormalize(tensor))]


def truncate(tensor: Tensor, rank: int | None, threshold: float) -> Tensor:
    """Keep at each node at most `rank` directions, with singular values above `threshold`."""
    tensor, order = orthonormalize(tensor), order_of(tensor)
    spectra = _spectra(tensor)
    for node, pair in enumerate(children(order), start=order):
        for side, child in enumerate(pair):
            vectors, values = spectra[child]
            kept = vectors[:, : max(1, np.count_nonzero(values[:rank] > threshold))]
            ranks = (tensor[pair[0]].shape[1], tensor[pair[1]].shape[1])
            tensor[child] = tensor[child] @ kept
            tensor[node] = _with_child_basis(tensor[node], ranks, side, kept.T)
    return orthonormalize(tensor)
