"""scikit-learn's own checks, and the parts of its contract that they leave out."""

import inspect
import pickle
from abc import ABC

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import skrom
from skrom import (
    DFTEmbedder,
    InvariantFoliation,
    KoopmanEigenfunctions,
    LocalFoliation,
    PCAEmbedder,
    PolynomialAutoencoder,
    backbone,
)

# The checks fit random numbers, about which every estimator rightly warns.
pytestmark = pytest.mark.filterwarnings("ignore::skrom.exceptions.SkromWarning")

# On random numbers a solver only wanders, and its iterations are no part of the contract.
ESTIMATORS = [
    InvariantFoliation(max_iter=2),
    KoopmanEigenfunctions(max_iter=2),
    LocalFoliation(InvariantFoliation(order=1, max_iter=2)),
    PolynomialAutoencoder(max_iter=2),
]
EMBEDDERS = [DFTEmbedder(), PCAEmbedder()]
FEWER_ROWS = "a window turns n samples into fewer than n states"
EXCUSED = {
    "check_transformer_general": FEWER_ROWS,
    "check_transformer_data_not_an_array": FEWER_ROWS,
    "check_methods_sample_order_invariance": "a window depends on the order of the rows",
    "check_methods_subset_invariance": "one row alone does not fill a window",
    "check_fit1d": "a 1-D array is a signal of one channel",
}


@estimator_checks.parametrize_with_checks(
    ESTIMATORS + EMBEDDERS,
    expected_failed_checks=lambda model: EXCUSED if "Embedder" in type(model).__name__ else {},
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("model", ESTIMATORS + EMBEDDERS, ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
    ],
)
def test_feature_name_checks(model, check):
    getattr(estimator_checks, check)(type(model).__name__, clone(model))


@pytest.mark.parametrize("model", ESTIMATORS, ids=repr)
@pytest.mark.parametrize(
    "check", ["check_set_output_transform_pandas", "check_global_output_transform_pandas"]
)
def test_pandas_output_checks(model, check):
    getattr(estimator_checks, check)(type(model).__name__, clone(model))


@pytest.mark.parametrize("embedder", [DFTEmbedder, PCAEmbedder])
def test_data_frames_carry_the_stride_and_the_read_out(embedder, decays):
    frames = [pd.DataFrame({"tip": x}) for x in decays.X]
    plain = make_pipeline(embedder(dt=decays.dt), LocalFoliation()).fit(decays.X)
    with config_context(transform_output="pandas"):
        model = clone(plain).fit(frames)
        latent, curve = model.transform(frames), backbone(model, "tip")
    assert model[0].stride_ > 1
    assert list(latent[0].columns) == list(model.get_feature_names_out())
    np.testing.assert_allclose(curve.damping_ratio, backbone(plain).damping_ratio, rtol=1e-6)
    np.testing.assert_allclose(curve.frequency, backbone(plain).frequency, rtol=1e-6)


@pytest.mark.parametrize("model", ESTIMATORS + EMBEDDERS, ids=repr)
def test_output_takes_the_form_of_the_input(model, orbits):
    stack = np.array(orbits.X, dtype=np.float32)
    stack.setflags(write=False)
    model = clone(model).fit(stack)
    whole, parts, one = (
        model.transform(stack),
        model.transform(list(stack)),
        model.transform(stack[1]),
    )
    assert whole.ndim == 3 and isinstance(parts, list)
    np.testing.assert_array_equal(whole, parts)
    np.testing.assert_array_equal(whole[1], one)


def test_frozen_steps_are_not_fitted_again(decays):
    embedder = DFTEmbedder(dt=decays.dt).fit(decays.X)
    foliation = InvariantFoliation().fit(embedder.transform(decays.X))
    model = make_pipeline(FrozenEstimator(embedder), LocalFoliation(FrozenEstimator(foliation)))
    model = clone(model).fit(decays.X[:2])
    assert model[-1].foliation_ is foliation
    assert backbone(model).frequency[0] == pytest.approx(5.0, rel=1e-3)


class Subclass(InvariantFoliation, ABC):
    pass


PUBLIC = [getattr(skrom, name) for name in skrom.__all__ if name[0].isupper()]


@pytest.mark.parametrize(
    "cls", [*PUBLIC, skrom.datasets.Dataset, skrom.equations.InvariantManifold]
)
def test_a_public_class_shows_its_source_and_is_saved_by_its_public_name(cls):
    assert f"class {cls.__name__}(" in inspect.getsource(cls)
    saved = pickle.dumps(cls)
    assert b"._" not in saved and pickle.loads(saved) is cls


def test_a_user_s_subclass_is_saved_as_itself():
    assert type(pickle.loads(pickle.dumps(Subclass()))) is Subclass


def test_every_public_name_exists():
    assert all(getattr(skrom, name).__doc__ for name in skrom.__all__)
