"""Signals of many channels are reduced inside, and the results are in the channels."""

import tracemalloc

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from benchmarks import full_field
from benchmarks.full_field import DT, field
from skrom import DFTEmbedder, LocalFoliation, analyze, backbone
from skrom._foliation.linear.components import principal_components
from skrom.exceptions import DataError


def test_more_channels_than_samples_give_curves_shapes_and_forecasts():
    x = field(2500, n_samples=1200)
    modes = analyze(x, DT).trusted
    assert len(modes) == 2
    for k, mode in enumerate(modes):
        assert np.less(full_field.errors(mode, k, x), (0.02, 0.03, 0.05)).all()


@pytest.mark.parametrize(("n_channels", "second"), [(50, 0.01), (500, 0.004)])
def test_a_mode_below_the_noise_of_each_channel_survives(n_channels, second):
    weak = analyze(field(n_channels, second), DT, n_jobs=1).trusted[1]
    assert weak.frequency == pytest.approx(38, abs=0.5)
    assert full_field.shapes(n_channels)[1, weak.observable]


def test_the_norm_of_all_channels_needs_no_square_matrix():
    x = field(6000, 0.0, n_samples=500)
    tracemalloc.start()
    model = make_pipeline(DFTEmbedder(dt=DT), LocalFoliation()).fit(x)
    whole, first = backbone(model), backbone(model, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    shape = full_field.shapes(6000)[0]
    gain = np.linalg.norm(shape) / shape[0]
    assert whole.amplitude[-1] == pytest.approx(gain * first.amplitude[-1], rel=0.02)
    assert peak < 4 * 6000**2


def test_a_real_mode_of_four_samples_a_cycle_is_no_noise():
    rng, t = np.random.default_rng(0), np.arange(2000)
    shape = rng.standard_normal(100)
    x = np.outer(np.cos(np.pi / 2 * t), shape) + 0.5 * rng.standard_normal((2000, 100))
    (found,) = principal_components([x]).backward
    assert abs(np.corrcoef(found, shape)[0, 1]) > 0.99


@pytest.mark.parametrize(
    "make",
    [
        lambda: field(500).T,
        lambda: field(100, noise=0.0).T,
        lambda: field(40).T,
        lambda: np.random.default_rng(0).permutation(field(200).T),
        lambda: np.random.default_rng(0).standard_normal((100, 900)),
    ],
)
def test_transposed_signals_are_still_refused(make):
    with pytest.raises(DataError, match="looks transposed"):
        analyze(make(), DT)
