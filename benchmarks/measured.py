"""Public recordings with default settings, and skrom beside a band-pass filter."""

import sys

import numpy as np
from common import DATA, SEEDS, Table, for_signals, percent, quietly
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ellipk

from skrom import InvariantFoliation, LocalFoliation, analyze, backbone, diagnose, forecast, io
from skrom.datasets import make_hammer_hits, make_shaw_pierre, make_ten_dimensional


def read(name):
    return io.read(DATA / "measured" / name)


def modes_of(X, dt, **options):
    return quietly(lambda: analyze(X, dt, **options))[0].trusted


def bolted_beam(table):
    # The reference script lies beside the data.
    sys.path.append(str(DATA.parent))
    from envelope_backbone import envelope_backbone

    (hit,) = read("bolted_beam_hammer.mat")
    for name, x in zip(hit.channels, hit.values.T, strict=True):
        modes = modes_of(x, hit.dt)
        nearest = [min(modes, key=lambda m, f=f: abs(m.frequency - f)) for f in (80, 298, 846)]
        found = [mode.frequency for mode in nearest]
        measured, met = (
            ", ".join(f"{f:.1f}" for f in found),
            np.allclose(found, [80, 298, 846], 0.01),
        )
        table.row(f"Bolted beam, {name}: modes", "80, 298, 846 Hz", measured + " Hz", met=met)
        for mode, band in zip(nearest, [(60, 110), (250, 350)], strict=False):
            amplitude, frequency, damping = np.transpose(
                envelope_backbone(x[200:], 1 / hit.dt, *band)
            )
            curve = mode.backbone.at(amplitude)
            figures = (
                np.isfinite(curve.frequency).mean(),
                np.nanmax(np.abs(curve.frequency - frequency)) / np.ptp(frequency),
                np.nanmedian(np.abs(curve.damping_ratio / damping - 1)),
            )
            met = figures[0] >= 0.8 and figures[1] <= 0.1 and figures[2] <= 0.05
            title = f"{name}, {mode.frequency:.0f} Hz against band-pass: cover, frequency, damping"
            table.row(title, "80 %, 10 %, 5 %", ", ".join(map(percent, figures)), met=met)


def pendulum(table):
    pieces = read("pendulum.mat")
    dt, states = pieces[0].dt, [piece.values for piece in pieces]
    curves = {
        "the angle": modes_of([x[:, 0] for x in states], dt)[0].backbone,
        "the full state": backbone(LocalFoliation(InvariantFoliation(dt=dt)).fit(states), 0),
    }
    for name, curve in curves.items():
        law = 1.2754 * np.pi / 2 / ellipk(np.sin(curve.peak_amplitude / 2) ** 2)
        error = np.abs(curve.frequency / law - 1).max()
        table.row(
            f"Pendulum from {name}: elliptic law", "0.5 %", percent(error), met=error <= 0.005
        )


def linear_controls(table):
    for name, file, hertz in (
        ("Linear beam", "linear_beam.mat", 212),
        ("Vibraphone", "vibraphone.wav", 1054),
    ):
        (hit,) = read(file)
        modes = modes_of(hit.values[:, -1], hit.dt)
        curve = min(modes, key=lambda mode, f=hertz: abs(mode.frequency - f)).backbone
        spread = np.ptp(curve.frequency) / curve.frequency.mean()
        table.row(f"{name}: spread of the frequency", "0.03 %", percent(spread), met=spread <= 3e-4)


def nmte(model, x, n_delays):
    """Over all that follows the first window."""
    window = model[0].window_
    error = quietly(lambda: forecast(model, x[:window], len(x) - window))[0] - x[window:]
    error, size = (np.linalg.norm(sliding_window_view(y, n_delays), axis=1) for y in (error, x))
    return error.mean() / size.max()


def forecasts(table):
    records = read("sloshing.mat")
    dt = records[0].dt
    first, second, third = (record.values[round(1 / dt) :, 0] for record in records)
    model = for_signals(dt, None).fit([first, third])
    error = nmte(model, second, 5)
    table.row("Sloshing: NMTE on record 2", "1.71 %", f"{100 * error:.2f} %", met=error < 0.0171)
    trained = ", ".join(f"{100 * nmte(model, x, 5):.2f} %" for x in (first, third))
    table.row("Sloshing: NMTE on the training records", "", trained)

    hits = read("resonant_double_beam.mat")
    dt, X, held = hits[0].dt, [hit.values[:, 0] for hit in hits], (1, 5, 9)
    warns = "1:2 resonance" in quietly(lambda: analyze(X, dt, n_resamples=0))[1]
    table.row("Double beam: the 1:2 resonance", "warns", "warns" if warns else "silent", met=warns)
    model = for_signals(dt, [122, 243]).fit([x for k, x in enumerate(X) if k not in held])
    found = [nmte(model, X[k], 94) for k in held]
    measured = ", ".join(f"{100 * error:.2f} %" for error in found)
    table.row("Double beam: NMTE on hits 2, 6, 10", "3.65 %", measured, met=max(found) < 0.0365)


def against_band_pass():
    """Median errors of the model, and of a smooth curve through the band-pass points."""
    table = Table("Simulated case", "skrom: frequency, damping", "Band-pass")
    for name, make, options, low, high in (
        (
            "Long hits, separate modes",
            make_hammer_hits,
            {"n_trajectories": 3, "noise": 0.02},
            0.05,
            0.5,
        ),
        (
            "Records of five periods",
            make_ten_dimensional,
            {"name": "DFT-1", "noise": 0.01},
            0.005,
            0.04,
        ),
        (
            "Coupled modes",
            make_shaw_pierre,
            {"scalar": True, "n_trajectories": 12, "n_samples": 1000},
            0.02,
            0.17,
        ),
    ):
        found = []
        for data in (make(random_state=seed, **options) for seed in SEEDS):
            result = diagnose(for_signals(data.dt, data.frequencies[0]).fit(data.X), data.X)
            points = result.band_pass[
                (result.band_pass[:, 0] > low) & (result.band_pass[:, 0] < high)
            ]
            truth, curve = data.backbone(points[:, 0]), result.backbone.at(points[:, 0])
            shift = np.ptp(data.backbone([low, high]).frequency)
            squares, weights = points[:, 0] ** 2, points[:, 0]
            smooth = [
                np.polyval(np.polyfit(squares, y, 2, w=weights), squares) for y in points.T[1:]
            ]
            found.append(
                [
                    (np.abs(f - truth.frequency) / shift, np.abs(z / truth.damping_ratio - 1))
                    for f, z in ((curve.frequency, curve.damping_ratio), smooth)
                ]
            )
        medians = np.nanmedian(np.concatenate(found, axis=2), axis=2)
        table.row(name, *(", ".join(map(percent, pair)) for pair in medians))


if __name__ == "__main__":
    if not DATA.is_dir():
        raise SystemExit("The public recordings are absent: set SKROM_DATA to their folder.")
    table = Table("Case", "Target", "Measured")
    for case in (bolted_beam, pendulum, linear_controls, forecasts):
        case(table)
    print()
    against_band_pass()
    raise SystemExit(table.n_missed)
