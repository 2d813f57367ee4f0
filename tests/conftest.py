import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.truth import make_decays, make_orbits

matplotlib.use("Agg")
settings.register_profile("skrom", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("skrom")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings, which are not part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SKROM_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public recordings are absent: set SKROM_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def decays():
    return make_decays()


@pytest.fixture(scope="session")
def orbits():
    return make_orbits()


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    # Tests run side by side, and small matrices gain nothing from threads.
    with threadpool_limits(1):
        yield
