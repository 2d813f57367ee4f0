"""Hold-out validation: blocks of the records judge a whole simulation, and are not fitted."""

import numpy as np

from .._typing import Array
from .shooting import FLOOR, Stretches, cut, descend, find_starts, shoot
from .system import System

SEARCH_SAMPLES = 8_000
# Errors below this share of the RMS are as good as none.
EXACT = 1e-4
# The last quarter of each of several parts is held out, so that a sweep loses no whole resonance.
_HELD_SHARE, _PART_STEPS, _MOST_PARTS = 0.25, 500, 8
# During a search, longer records are simulated in pieces, side by side.
_LONGEST_RUN, _RUN_SAMPLES = 4096, 33_000
_WHOLE_SAMPLES = 100_000
# In periods of the strongest mode: too short to slip a cycle, and long enough to show the damping.
_HORIZONS = 4, 32
# The bands compare at least so many stretches.
_FEWEST_STRETCHES = 24


def _usual_length(records: list[Array]) -> int:
    """The shortest, but for scraps."""
    lengths = np.array([len(x) for x in records])
    return int(lengths[lengths >= 0.3 * np.median(lengths)].min())


class Split:
    """Standardised responses `ys` and lagged inputs `us`. `period` is the strongest mode's."""

    def __init__(self, ys: list[Array], us: list[Array], period: float) -> None:
        self.ys, self.us, self.period = ys, us, period
        # Errors last for about a period, so a start may lean on them that much less.
        self.prior = period
        self.n_samples = total = sum(map(len, ys))
        n_parts = np.clip(total // _PART_STEPS, 1, _MOST_PARTS)
        self.fitted_ys, self.fitted_us, held = [], [], []
        for y, u in zip(ys, us, strict=True):
            held.append(np.ones(len(y), dtype=bool))
            for part in np.array_split(np.arange(len(y)), max(n_parts * len(y) // total, 1)):
                rows = part[: len(part) - int(_HELD_SHARE * len(part))]
                self.fitted_ys.append(y[rows])
                self.fitted_us.append(u[rows])
                held[-1][rows] = False
        self._is_fitted = [~x for x in held]
        self.runs = self.whole(_RUN_SAMPLES)
        self.piece = _usual_length(self.fitted_ys)

    def horizons(self, system: System) -> tuple[int, int]:
        """The shortest and the longest stretch that suit this system, in steps."""
        if not system.n_modes:
            # Without cycles to slip, what builds up slowly is best seen at once.
            return (min(self.piece, _PART_STEPS),) * 2
        first, last = (round(n_periods * self.period) for n_periods in _HORIZONS)
        last, least = min(last, self.n_samples // _FEWEST_STRETCHES), max(8 * system.n_states, 48)
        return min(max(min(first, last), least), self.piece), min(max(last, least), self.piece)

    def whole(self, most_samples: int) -> Stretches:
        """Whole records for plain least squares, in which the held-out samples are marked."""
        n_steps = min(_usual_length(self.ys), _LONGEST_RUN)
        runs = cut(self.ys, self.us, n_steps, most_samples)
        heads = zip(runs.recording, runs.first, strict=True)
        fitted = np.transpose([self._is_fitted[k][at : at + n_steps] for k, at in heads])
        return runs._replace(floor=EXACT**2, pooled=True, fitted=fitted)

    def fitted(self, n_steps: int, most_samples: int) -> Stretches:
        """Stretches without the held-out samples."""
        return cut(self.fitted_ys, self.fitted_us, min(n_steps, self.piece), most_samples)

    def n_head(self, system: System) -> int:
        """The steps that tell a start: some periods, and more to tell many modes apart."""
        n_periods = max(4, system.n_states) if system.n_modes else 0
        return max(round(n_periods * self.period), 48)

    def _start(self, system: System, runs: Stretches) -> Array:
        """As a forecast finds it, from the first samples."""
        head = runs.head(min(self.n_head(system), max(len(runs.y) // 8, 2)))
        head = head._replace(floor=FLOOR, prior=self.prior, pooled=False, fitted=True)
        return find_starts(system, head, self.period).states[0]

    def _misfit(self, system: System, runs: Stretches) -> Array:
        shot = shoot(system, runs._replace(fitted=True), self._start(system, runs))
        return np.where(shot.sound[:, None], shot.residuals, np.inf)

    def refitted_whole(self, system: System, max_iter: int, hold_out: bool = True) -> System:
        """Only if it drifts: the stretches' free starts hide what an integrator gathers."""
        if not system.drifts:
            return system
        runs = self.whole(SEARCH_SAMPLES)
        shot = shoot(
            system, runs if hold_out else runs._replace(fitted=True), self._start(system, runs)
        )
        return descend(shot, max_iter, 0.02).shot.system

    def error(self, system: System) -> float:
        """Of simulations from the records' starts to their ends, as a share of their RMS."""
        runs = cut(
            self.ys, self.us, min(_usual_length(self.ys), _WHOLE_SAMPLES), _WHOLE_SAMPLES // 2
        )
        return float(np.sqrt(np.mean(self._misfit(system, runs) ** 2) / runs.y.var((0, 1)).mean()))

    def held_out_error(self, system: System) -> float:
        misfit = self._misfit(system, self.runs)
        return float(np.sqrt(np.mean(misfit[np.logical_not(self.runs.fitted)] ** 2)))
