"""What a header states, in each format that has one."""

import numpy as np
import pytest
from scipy.io import savemat

from skrom.exceptions import DataWarning, ReadError
from skrom.io import read, read_responses
from tests.io.signals import Y

pytestmark = pytest.mark.filterwarnings("error")


def write_csv(path, about):
    header = "".join(f"{key}: {value}\n" for key, value in about.items()) + "a,b"
    np.savetxt(path, np.c_[Y, 2 * Y], delimiter=",", header=header, comments="")


def write_hdf5(path, about):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.create_dataset("a", data=Y).attrs.update(about)


def write_tdms(path, about):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(str(path)) as writer:
        writer.write_segment([nptdms.ChannelObject("g", "a", Y, about)])


WRITERS = {
    "csv": write_csv,
    "h5": write_hdf5,
    "tdms": write_tdms,
    "mat": lambda path, about: savemat(path, {"a": Y, "settings": about}),
    "npz": lambda path, about: np.savez(path, a=Y, **about),
}


@pytest.fixture(params=WRITERS)
def save(tmp_path, request):
    def save(**about):
        WRITERS[request.param](tmp_path / f"a.{request.param}", about)
        return tmp_path

    return save


def test_the_actual_rate_counts(save):
    assert read(save(ActualRate=200.0, duration=2.5))[0].dt == 0.005
    assert read(save(SampleRate=190.0, ActualRate=200.0))[0].dt == 0.005


def test_numbers_that_might_be_the_rate_are_named(save):
    with pytest.raises(ReadError, match=r"'ClockFreq = 200', 'duration = 2\.5'.*--fs"):
        read_responses(save(duration=2.5, ClockFreq=200.0))


@pytest.mark.parametrize("about", [{"Window": "Force/Exponential"}, {"ExpWindowTau": 0.25}])
def test_an_exponential_window_is_told(save, about):
    with pytest.warns(DataWarning, match="exponential window.*damping comes out too high"):
        assert read(save(fs=200.0, **about))[0].values[:, 0].tolist() == Y.tolist()


@pytest.mark.parametrize(
    "about",
    [{"Window": "Uniform", "Averaging": "Exponential"}, {"ExpWindow": "off"}, {"ExpWindow": 0}],
)
def test_other_windows_are_not(save, about):
    assert read(save(fs=200.0, **about))[0].dt == 0.005


def test_a_rounded_step_in_text(tmp_path):
    write_csv(tmp_path / "a.csv", {"dt": "0.000254"})
    with pytest.warns(DataWarning, match="three digits"):
        assert read(tmp_path)[0].dt == 0.000254


def test_a_step_takes_the_unit_of_time_beside_it(tmp_path):
    write_csv(tmp_path / "a.csv", {"Time unit": "ms", "dt": 5})
    np.savez(tmp_path / "b.npz", a=Y, dt=5, time_unit="ms")
    assert [hit.dt for hit in read(tmp_path)] == [0.005] * 2
