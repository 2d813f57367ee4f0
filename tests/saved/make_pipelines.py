"""Write saved pipelines of the current format: with a hammer, inputs, a family and a cycle.

Run it once for each new format, with `python -m tests.saved.make_pipelines`. It replaces nothing.
"""

from pathlib import Path

import joblib
import numpy as np
from scipy import integrate, signal
from sklearn.pipeline import make_pipeline

import skrom
from skrom._estimators.plumbing.base import FORMAT

DT, TIME = 0.01, 0.01 * np.arange(1200)


def record(force, damper=0.6):
    """The force and the displacement of a unit mass that rings at about 5 Hz."""
    x = signal.lsim(([1], [1, damper, 1000]), force, TIME)[1]
    return np.c_[force, x + 1e-3 * x.std() * np.random.default_rng(0).standard_normal(len(x))]


def examples():
    """(name, unfitted embedder, recordings)."""
    pulse = 100 * np.exp(-(((TIME - 0.3) / 0.015) ** 2))
    noise = np.convolve(np.random.default_rng(1).standard_normal(1200), np.hanning(7), "same")
    family = [np.c_[0 * TIME + c, record(pulse, c)[:, 1]] for c in (0.4, 0.6, 0.9)]
    yield "hammer", skrom.DFTEmbedder(dt=DT, hammer=0), [record(pulse)]
    yield "inputs", skrom.PCAEmbedder(dt=DT, inputs=[0]), [record(noise)]
    yield "family", skrom.DFTEmbedder(dt=DT, parameters=[0]), family


def cycle():
    """The steps of a self-excited pipeline, a history, its forecast and the cycle's amplitude."""
    times = 0.2 * np.arange(1200)
    x = integrate.odeint(
        lambda x, t: [x[1], 0.15 * (1 - x[0] ** 2) * x[1] - x[0]], [0.05, 0], times
    )
    x = x[:, :1] + 0.01 * np.random.default_rng(0).standard_normal((1200, 1))
    embedder = skrom.DFTEmbedder(dt=0.2, self_excited=True)
    model = make_pipeline(embedder, skrom.LocalFoliation()).fit([x])
    (found,) = skrom.backbone(model).limit_cycles
    return list(model), x[:200], np.array(skrom.forecast(model, x[:200], 400)), found


def results(name, model):
    """A backbone curve, a forced response and a mode shape."""
    condition = {"parameters": [0.5]} if name == "family" else {}
    scale = {"load": 1.0, "through": (5.0, 0.01)} if condition else {"load": 0.2}
    curve = skrom.backbone(model, **condition)
    response = skrom.forced_response(model, **scale, **condition)
    return curve, response, skrom.mode_shape(model, curve.amplitude[50], **condition)


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format-{FORMAT}" / "pipelines"
    folder.mkdir()
    joblib.dump(cycle(), folder / "cycle.joblib", compress=3)
    for name, embedder, X in examples():
        model = make_pipeline(embedder, skrom.LocalFoliation()).fit(X)
        # The steps are saved apart, as scikit-learn's Pipeline is not bound by skrom's format.
        saved = {"steps": list(model), "x": X[0][:400], "predict": model.predict(X[0][:400])}
        saved = saved | {"predict": np.array(saved["predict"]), "results": results(name, model)}
        joblib.dump(saved, folder / f"{name}.joblib", compress=3)
