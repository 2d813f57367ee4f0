"""Speed and memory, as ratios within one run. Needs `pip install pykoop sdypy-EMA`.

Both sides of each ratio have one BLAS thread. Memory is read from Linux, in a process of its own.
Name cases on the command line to run only those, as in `speed.py reports fields`.
"""

import contextlib
import io
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import full_field
import numpy as np
from common import DATA, Table, chosen, for_signals, percent, scientific, timed
from scipy.io import wavfile
from sklearn.model_selection import GridSearchCV
from sklearn.utils.extmath import randomized_svd

from skrom import InvariantFoliation, analyze
from skrom._cli import main
from skrom.datasets import make_ten_dimensional
from skrom.exceptions import DoubtfulFitWarning

TUCKER = {"order": 3, "rank": 4}
PAPER_ERROR = 1.18e-4  # the mean E_rel on ST-1 in Szalai 2023, section 5.2
HERTZ = 0.16
HERE = Path(__file__).parent


def apart(function, *arguments):
    """The result, and the process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function, *arguments):
    return function(*arguments), _status("VmHWM")


def _status(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1e6


def best_of(repeats, function, clock=time.process_time):
    """By processor time, which other work on the machine hardly changes."""
    return min((timed(function, clock) for _ in range(repeats)), key=lambda pair: pair[0])


def fit(make, options, repeats=3):
    """Seconds, and the mean E_rel on fresh trajectories."""
    data, fresh = make(random_state=0), make(random_state=1, n_trajectories=200)
    seconds, model = best_of(
        repeats, lambda: InvariantFoliation(HERTZ, dt=data.dt, **options).fit(data.X)
    )
    return seconds, model.relative_error(fresh.X).mean()


@cache
def edmd(degree):
    """Seconds, and the mean E_rel of the first mode's best eigenfunction, on the data of `fit`."""
    import pykoop

    data = make_ten_dimensional(random_state=0)
    fresh = np.array(make_ten_dimensional(random_state=1, n_trajectories=200).X)
    X = np.vstack([np.column_stack([np.full(len(x), k), x]) for k, x in enumerate(data.X)])
    lifting = [("polynomial", pykoop.PolynomialLiftingFn(order=degree))]
    model = pykoop.KoopmanPipeline(lifting, regressor=pykoop.Edmd())
    seconds = best_of(3, lambda: model.fit(X, n_inputs=0, episode_feature=True))[0]

    eigenvalues, weights = np.linalg.eig(model.regressor_.coef_)
    near = np.abs(np.angle(eigenvalues) / (2 * np.pi * HERTZ * data.dt) - 1) < 0.1
    lifted = model.lift(np.vstack(fresh), episode_feature=False)
    z = (lifted @ weights[:, near]).reshape(*fresh.shape[:2], -1)
    return seconds, np.abs(z[:, 1:] / z[:, :-1] - eigenvalues[near]).mean(axis=(0, 1)).min()


def fit_to_the_papers_error(solver):
    """The fastest of the first two `max_iter` that reach it: options, seconds and E_rel."""
    reached = []
    for max_iter in (1, 2, 3, 4, 6, 10, 20, 100):
        options = TUCKER | {"solver": solver, "max_iter": max_iter}
        with warnings.catch_warnings(action="ignore", category=DoubtfulFitWarning):
            found = fit(make_ten_dimensional, options, 2)
        if found[1] <= PAPER_ERROR:
            reached.append((options, found))
        if len(reached) == 2:
            break
    return min(reached, key=lambda pair: pair[1], default=(options, found))


def against_edmd():
    table = Table("Fit of ST-1", "Seconds", "Over EDMD of degree 4", "Mean E_rel")

    def row(name, seconds, error):
        table.row(name, f"{seconds:.2f}", f"{seconds / edmd(4)[0]:.2f}", scientific(error))

    for degree in (2, 4):
        row(f"EDMD, degree {degree}", *edmd(degree))
    row("`InvariantFoliation`, by default", *fit(make_ten_dimensional, {}))
    row("`order=3, rank=4`", *fit(make_ten_dimensional, TUCKER))
    for options, found in map(fit_to_the_papers_error, ("lm", "gauss_southwell")):
        row('The same, `solver="{solver}", max_iter={max_iter}`'.format(**options), *found)
    print()


def run_python(*arguments):
    """Seconds from a process's start to its first line and to its end, and processor seconds."""
    command, before, start = [sys.executable, *arguments], os.times(), time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        first = time.perf_counter() - start
        process.stdout.read()
    assert process.returncode == 0
    return first, time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])


def reports():
    """The targets are 3 times the peer's whole process for the table, and 6 times for the files."""
    if not DATA.is_dir():
        print("The public recordings are absent: set SKROM_DATA to their folder.", file=sys.stderr)
        return
    hits = sorted((DATA / "measured" / "five_hits").glob("*.npy"))
    beam = [DATA / "measured" / "bolted_beam_hammer.mat"]
    with tempfile.TemporaryDirectory() as out:
        command = ["-m", "skrom", "backbone", "--out", out, "--force"]
        cases = {
            "Five hits, linear, by sdypy-EMA": [HERE / "linear_modal.py", *hits],
            "Five hits, with bands": [*command, *hits],
            "Bolted beam, with bands": [*command, *beam],
        }
        # They take turns, so that other work on the machine slows them alike.
        best = np.min([[run_python(*case) for case in cases.values()] for _ in range(3)], axis=0)
    table = Table("From the files", "To the table", "To the end", "Processor seconds")
    peer = best[0, 1]
    for name, (*seconds, processor) in zip(cases, best, strict=True):
        table.row(name, *(f"{s:.1f} s, {s / peer:.1f} times" for s in seconds), f"{processor:.1f}")
    print()


def analyze_field(n_channels):
    """The seconds of `analyze`, and of one randomized SVD; and the errors of the two modes."""
    x = full_field.field(n_channels)
    seconds, result = timed(lambda: analyze(x, full_field.DT), time.process_time)
    assert len(result.trusted) == 2
    errors = [full_field.errors(mode, k, x) for k, mode in enumerate(result.trusted)]
    svd = timed(lambda: randomized_svd(x, 20, random_state=0), time.process_time)[0]
    return seconds, svd, np.max(errors, axis=0)


def fields():
    table = Table("Channels", "Seconds", "One SVD", "GB", "Frequency", "Shape", "Forecast")
    for n_channels in (50, 500, 10_000):
        (seconds, svd, errors), memory = apart(analyze_field, n_channels)
        cells = f"{seconds:.1f}", f"{svd:.2f}", f"{memory:.1f}", *map(percent, errors)
        table.row(f"{n_channels:,}", *cells)
    print()


def fit_mapped(path):
    """Seconds, and the peak of the memory that is not the mapped file's."""
    X = np.load(path, mmap_mode="r")
    before = _status("VmRSS")
    seconds = timed(lambda: InvariantFoliation(HERTZ, dt=0.1).fit(X))[0]
    return seconds, _status("VmHWM") - before - X.nbytes / 1e9


def samples(table):
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for n in (6667, 66667):
            path = Path(folder) / f"{n}.npy"
            np.save(path, make_ten_dimensional(n_trajectories=n, noise=1e-4, random_state=0).X)
            found.append(apart(fit_mapped, path)[0])
    (few, little), (many, much) = found
    table.row("A million mapped pairs over 100,000: time", f"{many / few:.1f}")
    measured = f"{1000 * little:.0f} MB, then {1000 * much:.0f} MB"
    table.row("The same: working memory", measured)


def report_seconds(path):
    with contextlib.redirect_stdout(io.StringIO()):
        seconds, status = timed(
            lambda: main(["backbone", path, "--out", path + ".out", "--jobs", "1"])
        )
    assert status == 0
    return seconds


def long_record(table):
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for duration in (6, 60):
            t, rng = np.arange(duration * 51_200) / 51_200, np.random.default_rng(0)
            envelope = np.exp(-4 * t / duration)[:, None]
            modes = envelope * np.sin(2 * np.pi * np.outer(t, [110, 690, 2300]) + 3 * envelope**2)
            x = modes @ rng.uniform(0.3, 1, (3, 3)) + 1e-3 * rng.standard_normal(modes.shape)
            wavfile.write(path := f"{folder}/{duration}.wav", 51_200, x.astype(np.float32))
            found.append(apart(report_seconds, path))
    (short, _), (long, memory) = found
    measured = f"{memory:.2f} GB; {long / short:.1f} times the time of 6 s"
    table.row("60 s of 3 channels at 51.2 kHz, file to report", measured)


def search(table):
    data = make_ten_dimensional("DFT-1", n_trajectories=60, noise=0.01, random_state=0)
    grid = {"rom__foliation__order": [2, 3], "rom__kappa": [0.2, 0.3, 0.4]}

    def run(n_jobs):
        GridSearchCV(for_signals(data.dt, HERTZ), grid, cv=4, n_jobs=n_jobs, refit=False).fit(
            data.X
        )

    alone, pair = (best_of(2, lambda n=n: run(n), time.perf_counter)[0] for n in (1, 2))
    table.row("`GridSearchCV`, one worker over two", f"{alone / pair:.2f}")


if __name__ == "__main__":
    cases = chosen(against_edmd, reports, fields, samples, long_record, search)
    while cases and cases[0] in (against_edmd, reports, fields):
        cases.pop(0)()
    if cases:
        table = Table("Work", "Measured")
        for case in cases:
            case(table)
