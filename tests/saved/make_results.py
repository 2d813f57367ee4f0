"""Write saved results of the current format: an `Analysis`, and an embedder's output.

Run it once for each new format, with `python -m tests.saved.make_results`. It replaces nothing.
"""

import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import skrom
from skrom._estimators.plumbing.base import FORMAT
from tests.truth import make_decays


def recordings():
    """Two sensors, which show a mode at 5 Hz and its harmonic."""
    decays = make_decays(lengths=(900, 800))
    signals = [x + 0.3 * x**2 for x in decays.X]
    return [pd.DataFrame({"base": x, "tip": 2 * x}) for x in signals], decays.dt


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(__file__).parent / f"format-{FORMAT}" / "results"
    folder.mkdir()
    hits, dt = recordings()
    options = {"frequencies": [5, 10], "observable": "tip", "n_resamples": 5, "n_jobs": 1}
    analysis = skrom.analyze(hits, dt, **options)
    states = skrom.DFTEmbedder(5.0, dt=dt).fit_transform(make_decays(lengths=(900, 800)).X)
    joblib.dump(analysis, folder / "analysis.joblib", compress=3)
    joblib.dump(states, folder / "states.joblib", compress=3)
    curve = analysis.modes[0].backbone
    np.savez_compressed(
        folder / "expected.npz",
        analysis=[curve.amplitude, curve.frequency, *curve.damping_band.T],
        states=np.vstack(states),
    )
