"""The backbone curve of a fitted model."""

from typing import Any

from .._messages import warn
from .._results.backbone import Backbone
from ..exceptions import DoubtfulFitWarning
from .pipelines import take_apart


def backbone(
    model: Any,
    observable: Any = None,
    *,
    frequency: float | None = None,
    corrected: bool = True,
    parameters: Any = None,
) -> Backbone:
    """Frequency and damping against amplitude, over the amplitudes that the data support.

    Parameters
    ----------
    model : estimator, Pipeline or search
        Fitted, and ending in a :class:`LocalFoliation` or a :class:`PolynomialAutoencoder`.
    observable : array-like of shape (n_channels,), int or str, optional
        The weights w*: amplitudes are those of this combination of the input's channels, or of
        the channel with this position or name. By default they are those of the model's own
        `observable`, or without one, of the norm.
    frequency : float, optional
        Picks the mode of a joint model. By default the first is taken.
    corrected : bool, default=True
        Apply the amplitude and phase correction of Szalai 2023, section 3. Without it, frequency
        and damping are those of the latent coordinates, and depend on how these were chosen.
    parameters : array-like of shape (n_parameters,), or dict, optional
        For a model that was fitted with `parameters`: their values, in order or by name.

    Returns
    -------
    Backbone
        With 95 % bands, if the curve comes from the raw samples: see `refine` in
        :class:`LocalFoliation`. A family's curve always has them.

    References
    ----------
    R. Szalai, "Data-driven reduced order models using invariant foliations, manifolds and
    autoencoders", J. Nonlinear Sci. 33:75 (2023). Section 3, step F6.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skrom import DFTEmbedder, InvariantFoliation, LocalFoliation, backbone
    >>> from skrom.datasets import make_hammer_hits
    >>> hits = make_hammer_hits(n_trajectories=2, random_state=0)
    >>> model = make_pipeline(DFTEmbedder(dt=hits.dt), LocalFoliation(InvariantFoliation(60.0)))
    >>> round(float(backbone(model.fit(hits.X)).frequency[0]))
    60
    """
    curve = take_apart(model).backbone(observable, frequency, corrected, parameters)
    for doubt in curve.doubts:
        warn(doubt, DoubtfulFitWarning)
    return curve
