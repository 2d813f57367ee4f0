"""The polynomial autoencoder (Szalai 2023, steps AE1 to AE4)."""

from typing import Any

import numpy as np
from scipy import linalg

from .._data.arguments import check_integer
from .._data.columns import refuse_unfitted
from .._data.trajectories import Trajectories
from .._foliation.fit.autoencoder import choose_order, fit_graph, turn_plane
from .._foliation.fit.fitting import fit_foliation
from .._foliation.fit.manifold_fit import highest_order
from .._foliation.fit.search import SEARCH_SAMPLES, Fit, Settings
from .._foliation.fit.structure import Structure, check_decoder_size
from .._foliation.linear.modal import LinearModel, ModalCoordinates
from .._foliation.model.encoder import Encoder
from .._foliation.state import Reduced
from .._mathematics.polynomials import evaluate
from .._results.doubts import doubt
from .._typing import Array
from ..exceptions import DataError
from .fitting.checks import doubts_about
from .fitting.linear_start import linear_start
from .models.family import fit_family
from .reduced import DecodingModel

_FAR = 0.15
_WEIGHT_FLOOR = 0.05


class PolynomialAutoencoder(DecodingModel):
    """A linear encoder U and a polynomial decoder W, fitted so that W(U(x)) = x, and a map S.

    The rows of U are orthonormal, and U(W(z)) = z. This finds where the data are, not what is
    invariant, so it is right only for data on an invariant manifold, and warns of others.

    Parameters
    ----------
    frequency, n_components, eigenvalue, dt, max_iter, inputs, parameters
        As in :class:`InvariantFoliation`.
    order : int or "auto", default="auto"
        The decoder's degree.
    dynamics_order : int, optional
        The degree of S. By default the data choose.
    generalized : bool, default=False
        Give the decoder linear terms, so that U need not be tangent to the manifold. This is
        ill-posed: nearly any U then fits, and the latent coordinates are arbitrary.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features_in_)
        U, acting on the distance from `equilibrium_`.
    reconstruction_error_ : float
        The relative RMS distance of the data from the manifold, with channels standardised.
    order_ : int
        The other attributes are those of :class:`InvariantFoliation`, but for `rank_`.

    References
    ----------
    R. Szalai, "Data-driven reduced order models using invariant foliations, manifolds and
    autoencoders", J. Nonlinear Sci. 33:75 (2023). Steps AE1 to AE4, appendix A.2.

    Examples
    --------
    >>> import numpy as np
    >>> from skrom import PolynomialAutoencoder
    >>> from skrom.datasets import make_ten_dimensional
    >>> data = make_ten_dimensional("MAN", n_trajectories=100, random_state=0)
    >>> model = PolynomialAutoencoder(frequency=0.16, dt=data.dt).fit(data.X)
    >>> bool(np.allclose(model.components_ @ model.components_.T, np.eye(2)))
    True
    """

    # On a manifold the other eigenvalues of the linear start are harmonics, not modes.
    _resonance_kinds = ()

    def __init__(
        self,
        frequency: Any = None,
        *,
        n_components: int | None = None,
        eigenvalue: Any = None,
        order: int | str = "auto",
        dynamics_order: int | None = None,
        generalized: bool = False,
        dt: float | None = None,
        max_iter: int = 100,
        inputs: Any = None,
        parameters: Any = None,
    ) -> None:
        self.frequency = frequency
        self.n_components = n_components
        self.eigenvalue = eigenvalue
        self.order = order
        self.dynamics_order = dynamics_order
        self.generalized = generalized
        self.dt = dt
        self.max_iter = max_iter
        self.inputs = inputs
        self.parameters = parameters

    def _fit_data(self, data: Trajectories) -> None:
        if data.inputs is not None:
            raise DataError("A driven motion lies on no manifold. With inputs, use LocalFoliation.")
        if data.parameters is not None:
            return fit_family(self, data)
        refuse_unfitted(data)
        check_integer("order", self.order, 1, "auto", None)
        check_integer("dynamics_order", self.dynamics_order, 1, None)
        check_integer("max_iter", self.max_iter, 1)
        segments, linear, modal, dt, doubts, _ = start = linear_start(data, self)
        assert linear is not None
        n_latent, n_active, lowest = modal.n_latent, modal.n_active, 1 if self.generalized else 2
        sample = segments.thinned(2 * SEARCH_SAMPLES)
        x = np.hstack([values[:, valid] for _, values, valid in sample.batches()])
        modal, to_modal = _orthonormal(modal, linear)
        u = modal.coordinates(x)[:n_active]
        weights = 1 / ((u**2).sum(axis=0) + _WEIGHT_FLOOR**2)
        if self.order in ("auto", None):
            order = choose_order(u, weights, n_latent, highest_order(n_latent, len(weights)))
        else:
            order = int(self.order)
        check_decoder_size(n_latent, order)
        settings = Settings(
            Structure("dense", 1, None, self.dynamics_order),
            one_step=bool(segments.length.max() == 2),
            max_iter=int(self.max_iter),
            overlap=data.sampling.overlap,
        )
        # The decoder is built about the equilibrium, which only S locates well; hence two rounds.
        for _ in range(2):
            u = modal.coordinates(x)[:n_active]
            rotation, n_iter, settled = turn_plane(
                u, weights, n_latent, order, lowest, self.max_iter
            )
            modal = _mixed(modal, rotation)
            fit = fit_foliation(segments, _latent_only(_mixed(modal, to_modal)), settings)
            rest = np.linalg.solve(to_modal, -fit.model.encoder.dense[0])
            graph = fit_graph(modal.coordinates(x), weights, n_latent, order, 0).coefficients
            shift = np.concatenate([rest, evaluate(graph, rest[None])[0]])
            modal = modal._replace(origin=modal.origin + modal.backward @ shift)

        modal = _mixed(modal, to_modal)
        u = modal.coordinates(x)
        graph, residual, _ = fit_graph(u, weights, n_latent, order, lowest)
        # Channels without dynamics lie outside the plane's geometry, and may have linear terms.
        passive = np.delete(u, np.s_[n_latent:n_active], axis=0)
        graph[:, n_active - n_latent :] = fit_graph(
            passive, weights, n_latent, order, 1
        ).coefficients
        self.order_, self.spans_ = order, segments.spans()
        self.reconstruction_error_ = _distance(modal, linear, u, residual, weights)
        if self.reconstruction_error_ > _FAR:
            share = self.reconstruction_error_
            doubts.append(doubt("off_manifold", dimension=n_latent, share=share))
        # Gram-Schmidt in the user's own units, so that the rows of U are orthonormal there.
        rows = start.in_channels(modal).forward[:n_latent]
        basis = np.linalg.inv(np.linalg.qr(rows.T)[1].T)
        self.components_ = basis @ rows
        fit = _completed(fit, modal, n_iter, settled)
        sampling = data.sampling
        model = Reduced(
            modal, fit, settings, dt, sampling.readout, sampling.keep_mean, graph, basis
        )
        doubts = doubts + doubts_about(model, segments, sampling)
        self._store(model._replace(modal=start.in_channels(modal)), doubts)


def _mixed(modal: ModalCoordinates, matrix: Array) -> ModalCoordinates:
    """With the leading coordinates multiplied by a matrix."""
    full = linalg.block_diag(matrix, np.eye(len(modal.forward) - len(matrix)))
    return modal._replace(
        forward=full @ modal.forward, backward=modal.backward @ np.linalg.inv(full)
    )


def _orthonormal(modal: ModalCoordinates, linear: LinearModel) -> tuple[ModalCoordinates, Array]:
    """Project orthogonally on the modal plane; and the matrix back to modal coordinates."""
    n_latent, n_active = modal.n_latent, modal.n_active
    vectors = linear.forward @ modal.backward[: len(linear.origin), :n_active]
    plane, triangle = np.linalg.qr(vectors[:, :n_latent])
    transverse = modal.forward[n_latent:n_active, : len(linear.origin)] @ linear.backward
    unit = np.linalg.norm(transverse[0]) if len(transverse) else 1 / np.linalg.norm(triangle, 2)
    change = np.vstack([unit * plane.T, transverse]) @ vectors
    return _mixed(modal, change), np.linalg.inv(unit * triangle)


def _latent_only(modal: ModalCoordinates) -> ModalCoordinates:
    n = modal.n_latent
    return modal._replace(forward=modal.forward[:n], backward=modal.backward[:, :n], n_active=n)


def _distance(
    modal: ModalCoordinates, linear: LinearModel, u: Array, residual: Array, weights: Array
) -> float:
    standard = linear.forward @ modal.backward[: len(linear.origin), : modal.n_active]
    size = np.sum((standard @ u[: modal.n_active]) ** 2 * weights)
    lost = standard[:, modal.n_latent :] @ residual[: modal.n_active - modal.n_latent]
    return float(np.sqrt(np.sum(lost**2 * weights) / size))


def _completed(fit: Fit, modal: ModalCoordinates, n_iter: int, settled: bool) -> Fit:
    """The fit of S, with the encoder on the whole state and the plane's own iterations."""
    encoder = Encoder.linear(modal.n_active, modal.n_latent)
    fit = fit._replace(model=fit.model._replace(encoder=encoder), n_iter=fit.n_iter + n_iter)
    return fit if settled else fit._replace(converged=False, reason="max_iter was reached")
