"""Backbone curves and reduced order models from vibration data, by invariant foliations."""

from importlib import import_module
from operator import attrgetter
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

# Names load on first use, so that `skrom --help` does not wait for SciPy and scikit-learn.
_HOMES = {
    "Analysis": "_results.analysis",
    "Backbone": "_results.backbone",
    "DFTEmbedder": "_estimators.embedders.dft",
    "Diagnostics": "_results.diagnostics",
    "Doubt": "_results.doubts",
    "ForcedResponse": "_results.response",
    "InvariantFoliation": "_estimators.foliation",
    "KoopmanEigenfunctions": "_estimators.koopman",
    "LimitCycle": "_results.backbone",
    "LinearMode": "_results.analysis",
    "LocalFoliation": "_estimators.local",
    "Mode": "_results.analysis",
    "ModeShape": "_results.shape",
    "PCAEmbedder": "_estimators.embedders.pca",
    "PolynomialAutoencoder": "_estimators.autoencoder",
    "analyze": "_analysis.analyze",
    "backbone": "_analysis.backbone",
    "bootstrap_backbone": "_analysis.bands",
    "diagnose": "_analysis.diagnostics",
    "forced_response": "_analysis.response",
    "forecast": "_analysis.forecast",
    "instability_onset": "_analysis.onset",
    "mode_shape": "_analysis.shape",
}
_MODULES = ("datasets", "equations", "exceptions", "io")

__all__ = [
    "Analysis",
    "Backbone",
    "DFTEmbedder",
    "Diagnostics",
    "Doubt",
    "ForcedResponse",
    "InvariantFoliation",
    "KoopmanEigenfunctions",
    "LimitCycle",
    "LinearMode",
    "LocalFoliation",
    "Mode",
    "ModeShape",
    "PCAEmbedder",
    "PolynomialAutoencoder",
    "analyze",
    "backbone",
    "bootstrap_backbone",
    "diagnose",
    "forced_response",
    "forecast",
    "instability_onset",
    "mode_shape",
]

if TYPE_CHECKING:
    from ._analysis.analyze import analyze
    from ._analysis.backbone import backbone
    from ._analysis.bands import bootstrap_backbone
    from ._analysis.diagnostics import diagnose
    from ._analysis.forecast import forecast
    from ._analysis.onset import instability_onset
    from ._analysis.response import forced_response
    from ._analysis.shape import mode_shape
    from ._estimators.autoencoder import PolynomialAutoencoder
    from ._estimators.embedders.dft import DFTEmbedder
    from ._estimators.embedders.pca import PCAEmbedder
    from ._estimators.foliation import InvariantFoliation
    from ._estimators.koopman import KoopmanEigenfunctions
    from ._estimators.local import LocalFoliation
    from ._results.analysis import Analysis, LinearMode, Mode
    from ._results.backbone import Backbone, LimitCycle
    from ._results.diagnostics import Diagnostics
    from ._results.doubts import Doubt
    from ._results.response import ForcedResponse
    from ._results.shape import ModeShape


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _saved_class(name: str) -> Any:
    """Pickles call this with a public name, such as "LocalFoliation" or "datasets.Dataset"."""
    return attrgetter(name)(import_module(__name__))


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES, "__version__"])
