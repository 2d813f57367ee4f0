import pytest

from skrom.exceptions import DataWarning, ReadError
from skrom.io import read, read_responses

pytestmark = pytest.mark.filterwarnings("error::skrom.exceptions.DataWarning")


@pytest.mark.parametrize(
    ("name", "count", "shape", "fs"),
    [
        ("measured/bolted_beam_hammer.mat", 1, (65536, 3), 12800),
        ("measured/sloshing.mat", 3, (2404, 1), 1 / 0.033),
        ("measured/resonant_double_beam.mat", 12, (15719, 1), 5120),
        ("measured/pendulum.mat", 6, (9167, 2), 1000),
        ("measured/linear_beam.mat", 1, (4096, 2), 1280),
        ("measured/vibraphone.wav", 1, (143336, 1), 44100),
        ("measured/field/bicycle_fork.mat", 1, (30000, 1), 1000),
        ("formats/Sample_UFF58b_bin.uff", 1, (79292, 1), 65536),
        ("formats/binary8byte.uff", 1, (250, 1), 100),
        ("formats/time-history-not-all-columns-filled.uff", 1, (13, 1), 20000),
        ("formats/long_single_header_multi_ch.lvm", 1, (16384, 3), 1024),
        ("formats/short.lvm", 1, (10, 2), 25600),
        ("formats/multi_time_column.lvm", 1, (3, 2), 51200),
        ("formats/with_empty_fields.lvm", 1, (7, 3), 1000),
        ("formats/raw1.tdms", 1, (2000, 7), 50000),
        ("formats/big_endian.tdms", 1, (3500, 2), 1000),
        ("formats/rigol_DS1052E.csv", 1, (8192, 2), 5e8),
        ("formats/rigol_DS2072A-1.csv", 1, (1400, 2), 2e5),
        ("formats/rigol_DS1102E-B.csv", 1, (600, 1), 5e7),
        ("formats/keysight_scope_0.csv", 1, (2000, 2), 1e9),
        ("formats/testhdf5_7.4_GLNX86.mat", 1, (9, 1), None),
    ],
)
def test_rate_and_shape(shared_data, name, count, shape, fs):
    recordings = read(shared_data / name)
    assert (len(recordings), recordings[0].values.shape) == (count, shape)
    assert recordings[0].dt == (fs and pytest.approx(1 / fs, rel=1e-9, abs=0))


def test_wrong_header(shared_data):
    with pytest.warns(DataWarning, match="51200 Hz"):
        assert read(shared_data / "formats/data_set_1_downsampled_by_256.lvm")[0].dt == 0.005


def test_opaque_object(shared_data):
    with pytest.raises(ReadError, match="Simulink"):
        read(shared_data / "formats/simulink_object.mat")


def test_responses(shared_data):
    folder = shared_data / "measured"
    with pytest.warns(DataWarning, match="Time_chan_1"):
        assert read_responses(folder / "linear_beam.mat")[0].channels == ["Time_chan_2"]
    assert read_responses(folder / "bolted_beam_hammer.mat")[0].channels == ["acc1", "acc2", "acc3"]
    assert {r.dt for r in read_responses(folder / "sloshing.mat")} == {0.033}
