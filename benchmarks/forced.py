"""Forced responses and mode shapes from hammer hits, with default settings.

An error is that of the peak amplitude, to the nearest branch at the same frequency.
"""

import numpy as np
from chains import Chain, linear_chain, resonant_pair, with_cubic_spring, with_friction
from common import DATA, SEEDS, Table, chosen, percent, quietly, scientific, worst
from scipy.io import loadmat
from scipy.signal import zoom_fft
from sklearn.pipeline import make_pipeline

import skrom

SIZE = 1e-3
STRENGTHS = SIZE * np.array([0.4, 0.7, 1.0, 1.2])
SENSORS = ("acceleration", "velocity", "displacement")
# The pulse's deviation, in radians of the first mode. A hard one drives every mode alike.
TIPS = {"soft": 1.0, "medium": 0.5, "hard": 0.15}


def response_of(model, *load, **options):
    return quietly(lambda: skrom.forced_response(model, *load, **options))[0]


def mode_of(hits, dt, hertz, **options):
    return quietly(lambda: skrom.analyze(hits, dt, frequencies=hertz, n_jobs=1, **options))[
        0
    ].modes[0]


def errors(response, hertz, peaks):
    """NaN where the curve has no point at that frequency."""
    f, a, found = response.frequency, response.peak_amplitude, []
    for at, peak in zip(hertz, peaks, strict=True):
        k = np.flatnonzero(((f[:-1] - at) * (f[1:] - at) <= 0) & (np.diff(response.branch) == 0))
        crossings = a[k] + (at - f[k]) * np.diff(a)[k] / (np.diff(f)[k] + 1e-300)
        found.append(min(np.abs(crossings / peak - 1), default=np.nan))
    return np.array(found)


def exact_folds(chain, load, hertz):
    """A sweep overruns a fold, or falls off before it, so these come from continuation."""
    n = len(chain.masses)
    return quietly(
        lambda: skrom.equations.forced_response(
            lambda x: chain.rates(np.append(x, 0), 0)[:-1],
            np.zeros(2 * n),
            np.eye(2 * n)[n + chain.point] / chain.masses[chain.point],
            load=load,
            max_amplitude=SIZE,
            observable=np.eye(2 * n)[n - 1],
            frequencies=hertz[[0, -1]],
            n_harmonics=5,
        )
    )[0].jump_frequencies


def against_sweeps(model, chain, sensor, loads, hertz, natural):
    """Errors at the last mass, those away from the folds, the jumps' errors, and the doubts.

    Points above the top of a curve that says it is cut count as not covered, which is NaN.
    """
    peaks, drift = chain.steady(loads, hertz, sensor)
    every, away, jumps, doubts = [], [], [], set()
    for load, (up, down), settled in zip(
        loads, peaks[..., -1].swapaxes(0, 1), drift.swapaxes(0, 1) < 0.01, strict=True
    ):
        response = response_of(
            model, load, sensor=sensor, frequencies=hertz[[0, -1]] * [0.999, 1.001]
        )
        doubts |= {doubt.code for doubt in response.doubts}
        both = np.abs(up / down - 1) > 0.1
        folds = np.convolve(hertz, [0.5, 0.5], "valid")[np.diff(both)]
        if len(folds) and chain.cubic:
            folds = exact_folds(chain, load, hertz)
        shift = np.abs(folds - natural).max(initial=0)
        # A curve that is cut has no jump from its top, and one that is missed counts in full.
        sought = folds if response.complete else folds[np.abs(folds - natural) < shift]
        jumps += [np.abs(response.jump_frequencies - f).min(initial=shift) / shift for f in sought]
        clear = np.abs(hertz[:, None] - folds).min(axis=1, initial=np.inf) > 0.1 * shift
        for sweep, kept in zip((up, down), (settled[0], settled[1] & both), strict=True):
            found = errors(response, hertz, sweep)
            found[(sweep > response.peak_amplitude.max()) & (not response.complete)] = np.nan
            every += list(found[kept])
            away += list(found[kept & clear])
    return np.array(every), np.array(away), jumps, ", ".join(sorted(doubts))


def chains(tip="medium", seeds=range(30, 35)):
    """The element lies in the first or the second spring, and the hammer hits any mass."""
    table = Table("Element", "Seed", "Hit", "Median", "Largest", "Jumps", "Covered", "Doubts")
    for name, build, level in (("Cubic", with_cubic_spring, 1.0), ("Friction", with_friction, 1.5)):
        for seed in seeds:
            chain, sensor = build(linear_chain(seed, 3 + seed % 2), SIZE, 0.04), SENSORS[seed % 3]
            natural, n = chain.modes[0][0] / (2 * np.pi), len(chain.masses)
            hits, dt = chain.hits(STRENGTHS, sensor, seed, TIPS[tip])
            mode = mode_of(hits, dt, natural, hammer=0, observable=n - 1)
            loads = level * chain.load_for(SIZE) * np.array([0.3, 0.6, 0.85])
            hertz = natural * np.linspace(0.97, 1.03, 161)
            every, away, jumps, doubts = against_sweeps(mode, chain, sensor, loads, hertz, natural)
            cells = [percent(np.nanmedian(every)), percent(np.nanmax(away))]
            cells += [percent(max(jumps)) if jumps else "", percent(np.isfinite(every).mean())]
            where = "at the element" if chain.joint[chain.point] else "elsewhere"
            table.row(name, str(seed), where, *cells, doubts)


def soft_tip():
    chains("soft", SEEDS)


def hard_tip():
    chains("hard", SEEDS)


def internal_resonance(seeds=SEEDS):
    table = Table("Sensor", "Median", "90th percentile", "Covered", "Doubts")
    for seed in seeds:
        chain, sensor = resonant_pair(seed, SIZE), SENSORS[seed % 3]
        bands = list(chain.modes[0] / (2 * np.pi))
        hits, dt = chain.hits(STRENGTHS, sensor, seed)
        rom = skrom.LocalFoliation(skrom.InvariantFoliation(bands), observable=1)
        model = make_pipeline(skrom.DFTEmbedder(bands, dt=dt, hammer=0), rom)
        quietly(lambda model=model, hits=hits: model.fit(hits))
        loads = chain.load_for(SIZE) * np.array([0.4, 0.8, 1.2])
        hertz = bands[0] * np.linspace(0.97, 1.03, 81)
        every, _, _, doubts = against_sweeps(model, chain, sensor, loads, hertz, bands[0])
        shares = (*np.nanquantile(every, [0.5, 0.9]), np.isfinite(every).mean())
        table.row(sensor, *map(percent, shares), doubts)


def one_point(seeds=SEEDS):
    """A forced mass on a cubic spring carries a light one, which is seen. No hammer is used."""
    table = Table("Hardening", "Calibrated on the flank", "At the top")
    for seed in seeds:
        rng = np.random.default_rng(seed)
        masses, springs = (
            np.array([1, rng.uniform(0.1, 0.2)]),
            np.array([1e4, rng.uniform(5e4, 7e4)]),
        )
        chain = Chain(masses, springs, rng.uniform(0.006, 0.01), np.array([1.0, 0]), 0)
        chain = with_cubic_spring(chain, SIZE, 0.25)
        natural = chain.modes[0][0] / (2 * np.pi)
        hits, dt = chain.hits(SIZE * np.array([0.8, 1.4]), "displacement", seed, n_cycles=80)
        mode = mode_of([hit[:, -1] for hit in hits], dt, natural)
        hertz = natural * np.linspace(0.9, 1.3, 81)
        peaks, drift = chain.steady([1.2 * chain.load_for(SIZE)], hertz, "displacement", 900)
        peaks, settled = peaks[:, 0, :, -1], drift[:, 0] < 0.01
        top, cells = np.argmax(peaks[0] * settled[0]), []
        for k in (np.argmax(peaks[0] > 0.4 * peaks[0, top]), top):
            response = response_of(
                mode, through=(hertz[k], peaks[0, k]), frequencies=hertz[[0, -1]]
            )
            found = [
                errors(response, hertz, sweep)[own]
                for sweep, own in zip(peaks, settled, strict=True)
            ]
            cells.append(percent(np.nanmedian(np.concatenate(found))))
        table.row(percent(hertz[top] / natural - 1), *cells)


def shifted_sweep(seeds=SEEDS):
    """12 points with 2 % noise, from a set-up whose frequencies are 0.3 % lower. Worst of 20."""
    table = Table(
        "Element", "Seed", "Peak at twice the load", "Offset's error", "Misfit", "Doubted"
    )
    for name, build, level in (("Cubic", with_cubic_spring, 1.0), ("Friction", with_friction, 1.5)):
        for seed in seeds:
            chain, sensor = build(linear_chain(seed, 3 + seed % 2), SIZE, 0.04), SENSORS[seed % 3]
            natural, rng = chain.modes[0][0] / (2 * np.pi), np.random.default_rng(seed)
            hits, dt = chain.hits(STRENGTHS, sensor, seed, TIPS["soft"])
            mode = mode_of([hit[:, -1] for hit in hits], dt, natural)
            hertz = natural * np.linspace(0.967, 1.033, 133)
            loads = level * chain.load_for(SIZE) * np.array([0.35, 0.7])
            once, twice = chain.steady(loads, hertz, sensor)[0][0, ..., -1]
            rows = []
            for noise in 1 + 0.02 * rng.standard_normal((20, 12)):
                through = 0.997 * hertz[::12], noise * once[::12]
                found = response_of(mode, 2, through=through, sensor=sensor)
                peak, offset = found.peak_amplitude.max() / twice.max(), found.frequency_offset
                rows.append([peak - 1, offset + 0.003, found.calibration_error, bool(found.doubts)])
            table.row(name, str(seed), *worst(np.abs(rows)[:, :3]), percent(np.mean(rows, 0)[3]))


def bolted_beam():
    """From one hit, and the lowest stepped sine. Its force sags at resonance, by up to 27 %.

    So the fit is also made with each amplitude scaled to the mean force. The test is the resonance
    of the sweeps at constant response: the least force that holds each level.
    """
    table = Table("Amplitudes", "Offset", "Misfit", "Error at 5 m/s²", "At 20 m/s²", "Doubts")
    hit = skrom.io.read_responses(DATA / "measured" / "bolted_beam_hammer.mat")
    mode = mode_of(hit, None, 80.5, observable="acc3")
    data = loadmat(DATA / "measured" / "bolted_beam_forced.mat", simplify_cells=True)["FRdata"]
    sweep = data["ForceControl"][0]
    hertz, peaks, force = sweep["frequency"], sweep["amplitude"], sweep["force"].mean()
    scaled = peaks * force / sweep["force"]
    top = np.argmax(peaks * (peaks < mode.backbone.peak_amplitude[-1]))
    for name, through, unit in (
        ("As measured", (hertz, peaks), force),
        ("Scaled to one force", (hertz, scaled), force),
        ("The highest covered point", (hertz[top], peaks[top]), sweep["force"][top]),
    ):
        cells = []
        for held in data["ResponseControl"][:2]:
            k = np.argmin(held["force"] / held["amplitude"])
            found = response_of(mode, held["force"][k] / unit, through=through)
            error = found.peak_amplitude.max() / held["amplitude"][k] - 1
            cells.append("over " * (not found.complete) + percent(error))
        fit = found.frequency_offset, found.calibration_error
        doubts = ", ".join(doubt.code for doubt in found.doubts)
        table.row(name, *(percent(share) if share else "" for share in fit), *cells, doubts)


def sloshing():
    table = Table("Tank's motion", "Points covered", "From the peak", "From the sweep")
    mode = quietly(
        lambda: skrom.analyze(skrom.io.read_responses(DATA / "measured" / "sloshing.mat"))
    )[0].trusted[0]
    levels = {
        level: np.loadtxt(
            DATA / "measured" / "sloshing_forced" / f"tank_{level}.txt", comments="%"
        )[:, :2]
        * [7.8 / (2 * np.pi), 1]
        for level in (0.09, 0.17, 0.32)
    }
    sweep, reach = levels[0.17], mode.backbone.peak_amplitude
    for level, points in levels.items():
        covered, cells = points[(points[:, 1] >= reach[0]) & (points[:, 1] <= reach[-1])], []
        for through in sweep[np.argmax(sweep[:, 1])], sweep.T:
            response = response_of(
                mode, level / 0.17, through=through, excitation="base", frequencies=(1.0, 1.5)
            )
            cells.append(percent(np.median(np.nan_to_num(errors(response, *covered.T), nan=1.0))))
        table.row(f"{level} %", f"{len(covered)} of {len(points)}", *cells)
    offset, misfit = map(percent, (response.frequency_offset, response.calibration_error))
    print(f"\nThe sweep's offset is {offset}, and its misfit {misfit}.")


def five_hits():
    """At the load that gives half of the curve's top, as is typical of a decay's spectrum."""
    table = Table("Mode", "Peak's error", "Scatter of the gain")
    files = sorted((DATA / "measured" / "five_hits").glob("*.npy"))
    times, forces, signals = np.stack([np.load(path) for path in files], axis=1)
    dt, wanted = np.ptp(times[0]) / (times.shape[1] - 1), [810, 900, 3669]
    hits = list(np.stack([forces, signals], axis=2))
    modes = quietly(lambda: skrom.analyze(hits, dt, hammer=0, frequencies=wanted, n_jobs=1))[
        0
    ].modes
    for mode in modes:
        span = mode.frequency * np.array([0.995, 1.005])
        force, signal = (
            zoom_fft(x - np.median(x, axis=1, keepdims=True), span, 2000, fs=1 / dt)
            for x in (forces, signals)
        )
        measured = np.abs(
            np.sum(signal * force.conj(), axis=0) / np.sum(np.abs(force) ** 2, axis=0)
        ).max()
        load = 0.5 * mode.backbone.peak_amplitude[-1] / measured
        response = response_of(mode, load, sensor="acceleration")
        error = np.sqrt(2) * response.amplitude.max() / load / measured - 1
        table.row(f"{mode.frequency:.0f} Hz", percent(error), percent(response.gain_scatter))


def change_of_shape(chain, seed, tip):
    """The first mode's true change up to near its curve's top, and the error there."""
    n, natural = len(chain.masses), chain.modes[0][0] / (2 * np.pi)
    hits, dt = chain.hits(STRENGTHS, "displacement", seed, TIPS[tip])
    mode = mode_of(hits, dt, natural, hammer=0, observable=n - 1)
    top = 0.9 * mode.backbone.amplitude[-1]

    def shapes_of_both():
        manifold = skrom.equations.invariant_manifold(
            lambda x: chain.rates(np.append(x, 0), 0)[:-1],
            np.zeros(2 * n),
            max_amplitude=top,
            observable=np.eye(2 * n)[n - 1],
        )
        return [skrom.mode_shape(model, [top / 10, top])[:, :n] for model in (mode, manifold)]

    found, true = (shape / shape[:, -1:] for shape in quietly(shapes_of_both)[0])
    change = np.linalg.norm(true[1] - true[0])
    return change / np.linalg.norm(true[0]), np.linalg.norm(found[1] - true[1]) / change


def shapes(seeds=SEEDS):
    table = Table("Seed", "1 − MAC, the worst mode", "Change", "Error, soft tip", "Medium tip")
    for seed in seeds:
        chain = with_cubic_spring(linear_chain(seed, 3 + seed % 2), SIZE, 0.04)
        values, vectors = np.linalg.eig(chain.matrix[:-1, :-1])
        hits, dt = chain.hits(STRENGTHS[:2] / 4, "acceleration", seed, TIPS["hard"])
        modes = quietly(lambda h=hits, dt=dt: skrom.analyze(h, dt, hammer=0, n_jobs=1))[0].trusted
        nearest = [np.argmin(np.abs(values - 2j * np.pi * mode.frequency)) for mode in modes]
        exact = vectors[: len(chain.masses), nearest].T
        miss = max(1 - skrom.mode_shape(m).mac(v) for m, v in zip(modes, exact, strict=True))
        soft, medium = (change_of_shape(chain, seed, tip) for tip in ("soft", "medium"))
        table.row(
            str(seed), f"{scientific(miss)} of {len(modes)}", *map(percent, (*soft, medium[1]))
        )


if __name__ == "__main__":
    for case in chosen(
        chains,
        soft_tip,
        hard_tip,
        internal_resonance,
        one_point,
        shifted_sweep,
        bolted_beam,
        sloshing,
        five_hits,
        shapes,
    ):
        print(f"\n## {case.__name__}\n")
        case()
