"""Backbone curves and reduced order models from vibration data, by invariant foliations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `skrom --help` does not wait for SciPy and scikit-learn.
_HOMES = {
    "Analysis": "_analysis",
    "Backbone": "_curve",
    "DFTEmbedder": "_estimators.dft",
    "Diagnostics": "_diagnostics",
    "InvariantFoliation": "_estimators.foliation",
    "KoopmanEigenfunctions": "_estimators.koopman",
    "LocalFoliation": "_estimators.local",
    "Mode": "_analysis",
    "PCAEmbedder": "_estimators.pca",
    "PolynomialAutoencoder": "_estimators.autoencoder",
    "analyze": "_analysis",
    "backbone": "_backbone",
    "bootstrap_backbone": "_bootstrap",
    "diagnose": "_diagnostics",
    "forecast": "_forecast",
}
_MODULES = ("datasets", "equations", "exceptions", "io")

__all__ = [
    "Analysis",
    "Backbone",
    "DFTEmbedder",
    "Diagnostics",
    "InvariantFoliation",
    "KoopmanEigenfunctions",
    "LocalFoliation",
    "Mode",
    "PCAEmbedder",
    "PolynomialAutoencoder",
    "analyze",
    "backbone",
    "bootstrap_backbone",
    "diagnose",
    "forecast",
]

if TYPE_CHECKING:
    from ._analysis import Analysis, Mode, analyze
    from ._backbone import backbone
    from ._bootstrap import bootstrap_backbone
    from ._curve import Backbone
    from ._diagnostics import Diagnostics, diagnose
    from ._estimators.autoencoder import PolynomialAutoencoder
    from ._estimators.dft import DFTEmbedder
    from ._estimators.foliation import InvariantFoliation
    from ._estimators.koopman import KoopmanEigenfunctions
    from ._estimators.local import LocalFoliation
    from ._estimators.pca import PCAEmbedder
    from ._forecast import forecast


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES, "__version__"])
