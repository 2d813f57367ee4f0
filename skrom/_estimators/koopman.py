"""Koopman eigenfunctions: an invariant foliation whose reduced map is linear."""

from typing import Any

import numpy as np

from .foliation import FoliationBase


class KoopmanEigenfunctions(FoliationBase):
    """An encoder U with U(F(x)) = A·U(x) for a matrix A.

    The latent frequency and damping are constant, so this model follows a change with amplitude
    poorly. It can stand in for :class:`InvariantFoliation` before or inside
    :class:`LocalFoliation`.

    Parameters
    ----------
    loss : {"auto", "trajectory", "one_step"}, default="auto"
        A linear map cannot follow long nonlinear orbits, so "auto" takes single steps unless
        noise biases them. The other parameters are those of :class:`InvariantFoliation`.

    Attributes
    ----------
    eigenvalues_ : ndarray of shape (n_components_,)
        The Koopman eigenvalues over one step. The others are those of
        :class:`InvariantFoliation`.

    References
    ----------
    R. Szalai, "Data-driven reduced order models using invariant foliations, manifolds and
    autoencoders", J. Nonlinear Sci. 33:75 (2023). Section 2.1.

    Examples
    --------
    >>> import numpy as np
    >>> from skrom import KoopmanEigenfunctions
    >>> from skrom.datasets import make_caricature
    >>> X = make_caricature(random_state=0).X
    >>> model = KoopmanEigenfunctions(eigenvalue=0.9, order=5).fit(X)
    >>> values = model.eigenfunctions(X[0])
    >>> bool(np.allclose(values[1:], model.eigenvalues_ * values[:-1], atol=1e-3))
    True
    """

    def __init__(
        self,
        frequency: Any = None,
        *,
        n_components: int | None = None,
        eigenvalue: Any = None,
        order: int | str = "auto",
        rank: int | str | None = "auto",
        loss: str = "auto",
        solver: str = "lm",
        dt: float | None = None,
        max_iter: int = 100,
        tol: float = 1e-6,
        random_state: int | np.random.RandomState | None = 0,
        verbose: bool = False,
        inputs: Any = None,
        parameters: Any = None,
    ) -> None:
        self.frequency, self.n_components, self.eigenvalue = frequency, n_components, eigenvalue
        self.order, self.rank, self.loss, self.solver = order, rank, loss, solver
        self.dt, self.max_iter, self.tol = dt, max_iter, tol
        self.random_state, self.verbose = random_state, verbose
        self.inputs = inputs
        self.parameters = parameters

    def eigenfunctions(self, X: Any) -> Any:
        """Complex values φ(x), with φ(F(x)) = `eigenvalues_`·φ(x).

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), list of them, or 3-D array

        Returns
        -------
        ndarray of shape (n_samples, n_components_), list of them, or 3-D array
            One column for each eigenvalue.
        """
        return self._fitted.eigenfunctions(X)
