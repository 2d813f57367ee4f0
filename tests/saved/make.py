"""Write the saved models of the current format, which every later version must load.

Run it once for each new format, with `python -m tests.saved.make`. It replaces nothing.
"""

from pathlib import Path

import joblib
import numpy as np
from sklearn.base import clone

import skrom
from skrom._estimators.plumbing.base import FORMAT
from tests.truth import make_decays, make_orbits, ring

FOLDER = Path(__file__).parent


def examples():
    """(name, unfitted model, training data): one for each class and each form of saved state."""
    signals, states = make_decays(), make_orbits(noise=1e-3)
    time = states.dt * np.arange(200)
    second = [ring(time, 1.2 - 0.08 * k, k, hertz=13.0) for k in range(len(states.X))]
    two = [np.column_stack([x, z.real, z.imag]) for x, z in zip(states.X, second, strict=True)]
    foliation = skrom.InvariantFoliation(5.0, dt=states.dt, order=2)
    for name, model, X in (
        ("dft", skrom.DFTEmbedder(dt=signals.dt), signals.X),
        ("pca", skrom.PCAEmbedder(4, dt=signals.dt), signals.X),
        ("foliation", foliation, states.X),
        ("tucker", clone(foliation).set_params(order=3, rank=2, dynamics="spline"), two),
        ("joint", clone(foliation).set_params(frequency=[5.0, 13.0], dynamics_order=3), two),
        ("koopman", skrom.KoopmanEigenfunctions(5.0, dt=states.dt, order=2), states.X),
        ("local", skrom.LocalFoliation(foliation), states.X),
        ("autoencoder", skrom.PolynomialAutoencoder(5.0, dt=states.dt, dynamics_order=3), states.X),
    ):
        yield name, clone(model), X


def outputs(model, x):
    found = {"transform": model.transform(x)}
    if hasattr(model, "inverse_transform"):
        found["inverse_transform"] = model.inverse_transform(found["transform"])
    if hasattr(model, "predict"):
        found["predict"] = model.predict(x)
    return {name: np.asarray(values) for name, values in found.items()}


if __name__ == "__main__":
    folder = FOLDER / f"format-{FORMAT}"
    folder.mkdir()
    for name, model, X in examples():
        x = X[0][: 300 if name in ("dft", "pca") else 20]
        joblib.dump(model.fit(X), folder / f"{name}.joblib")
        np.savez_compressed(folder / f"{name}.npz", x=x, **outputs(model, x))
