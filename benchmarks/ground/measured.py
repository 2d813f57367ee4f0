"""The measured decays, with the reference values of those that strangers saved."""

from typing import NamedTuple

import numpy as np

from skrom import io

from ..common import DATA, quietly


class Source(NamedTuple):
    path: str
    channels: tuple[int, ...] | None = None  # the responses, if there are other columns
    fs: float | None = None
    # (lowest Hz, highest Hz, least damping, most damping), with the damping in %
    modes: tuple[tuple[float, float, float, float], ...] = ()
    no_modes: tuple[tuple[float, float], ...] = ()


def _near(*hertz: float) -> tuple[tuple[float, float], ...]:
    return tuple((0.98 * f, 1.02 * f) for f in hertz)


_STOREYS = Source(
    "",
    (0, 1, 2, 3),
    modes=((2.1, 2.2, 0.2, 0.3), (6.8, 7.0, 0.15, 0.2), (13.1, 13.4, 0.11, 0.16)),
    no_modes=((0.0, 0.1), *_near(1.65)),
)
FIELD = {
    "three storeys 1": _STOREYS._replace(path="field/three_storeys_1.csv"),
    "three storeys 2": _STOREYS._replace(path="field/three_storeys_2.csv"),
    "shaker stop": Source(
        "field/shaker_stop.lvm", modes=((36, 41, 0.3, 0.6),), no_modes=((41.5, 42.5),)
    ),
    "timber taps": Source(
        "field/timber_taps.wav", modes=((980, 998, 0.23, 0.3),), no_modes=((30, 45),)
    ),
    "circuit board": Source("field/circuit_board_shock.lvm", modes=((3950, 4400, 2.5, 4.5),)),
    "bare tower": Source(
        "field/tower_bare.txt", None, 50, ((1.0, 1.12, 3, 5.2),), _near(2.03, 3.04, 4.08)
    ),
    "tower with water": Source(
        "field/tower_water.txt", None, 50, ((0.53, 0.6, 5, 6.6),), ((1.0, 1.2),)
    ),
    "bicycle fork": Source("field/bicycle_fork.mat", modes=((0.62, 0.64, 0.88, 1.0),)),
    "bicycle wheel": Source("field/bicycle_wheel.csv", modes=((0.69, 0.71, 0.4, 0.6),)),
    "four sensors": Source(
        "field/four_sensors",
        None,
        927,
        tuple((*band, 0, 100) for band in _near(4.26, 35.9, 109.4, 143.8, 222.7, 374.2)),
        _near(50.97),
    ),
}
LABORATORY = {
    "five hits": Source("five_hits", (1,)),
    "bolted beam": Source("bolted_beam_hammer.mat"),
    "sloshing": Source("sloshing.mat"),
    "double beam": Source("resonant_double_beam.mat"),
    "pendulum": Source("pendulum.mat"),
    "linear beam": Source("linear_beam.mat", (1,)),
    "vibraphone": Source("vibraphone.wav"),
    "clamped beam": Source("clamped_beam.npz"),
    "building": Source("building.npz"),
}
SOURCES = FIELD | LABORATORY


def load(name: str) -> tuple[list[np.ndarray], float]:
    """The recordings, of shape (n_samples, n_channels), and their interval."""
    source = SOURCES[name]
    path = DATA / "measured" / source.path
    if name == "building":
        saved = np.load(path)
        return [saved[f"hit{k}"] for k in range(1, 10)], float(saved["dt"])
    found = quietly(lambda: io.read(path, fs=source.fs))[0]
    # A file may hold a short table of other things too.
    found = [hit for hit in found if hit.channels == found[0].channels]
    columns = list(source.channels or range(found[0].values.shape[1]))
    return [hit.values[:, columns] for hit in found], found[0].dt
