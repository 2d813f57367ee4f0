"""The model of the raw decays: waves and a background, and the residual that they leave."""

from dataclasses import replace

import numpy as np

from .._typing import Array
from .background import Background, fit_background
from .baseband import Baseband, share_a_band
from .waves import Wave

# Waves that overlap more than this are fitted together: those of one width, within eight widths.
OVERLAP = 0.06
_LARGEST_CLUSTER = 4
# The strongest modes may shift the mean, if they swing through so many radians in a decay time.
_MOST_SHIFTS, _LASTING = 3, 15
_DRIFT = 0.02


class ModalModel:
    """`residual` has shape (n_decays, n_channels, n_samples), and is zero beyond each decay."""

    def __init__(self, decays: list[Array]) -> None:
        self.decays, self.lengths = decays, np.array([len(x) for x in decays])
        # With room for a last block that reaches beyond the longest decay
        n_samples = self.lengths.max() + self.lengths.max() // 8 + 8
        self.residual = np.zeros((len(decays), decays[0].shape[1], n_samples))
        for padded, x in zip(self.residual, decays, strict=True):
            padded[:, : len(x)] = x.T
        self.waves: dict[int, Wave] = {}
        self.last_key = 0
        self.stable: set[int] = set()  # the keys of modes that began as stable poles
        self.contested: set[frozenset[int]] = set()  # the clusters that no rival has beaten
        self.background = Background(np.zeros((1, 1, 1), np.float32), {}, np.zeros(1))
        self.refit_background(settled=False)

    def new_key(self) -> int:
        self.last_key += 1
        return self.last_key

    @property
    def modes(self) -> list[Wave]:
        """The strongest first."""
        return sorted((w for w in self.waves.values() if not w.recipe), key=lambda w: -w.energy)

    @property
    def drifts(self) -> bool:
        """Whether the background wanders enough to hide a shift of the mean by a mode."""
        sizes = np.max([np.ptp(x, axis=0) for x in self.decays], axis=0) / 2
        return bool(np.any(self.background.drift > _DRIFT * sizes))

    @property
    def unexplained(self) -> float:
        """The residual's size beside that of the waves."""
        return float(
            np.sqrt(np.vdot(self.residual, self.residual) / sum(w.energy for w in self.modes))
        )

    def tones_of(self, key: int) -> list[Wave]:
        return [wave for wave in self.waves.values() if key in dict(wave.recipe)]

    def _add(self, wave: Wave, sign: int) -> None:
        if wave.shape.any():
            signal = replace(wave, shape=sign * wave.shape).signal()
            for rest, own, n in zip(self.residual, signal, self.lengths, strict=True):
                rest[:, : min(n, own.shape[1])] -= own[:, :n]

    def exchange(self, old: list[Wave], new: list[Wave]) -> None:
        """Take the `old` waves out, with their tones, and put the `new` ones in."""
        for wave in old:
            if wave.key in self.waves:
                self._add(self.waves.pop(wave.key), -1)
        for wave in new:
            self.waves[wave.key] = wave
            self._add(wave, 1)
        if orphans := [
            w for w in self.waves.values() if not all(key in self.waves for key, _ in w.recipe)
        ]:
            self.exchange(orphans, [])

    def try_exchange(self, old: list[Wave], new: list[Wave]) -> bool:
        """As `exchange`, unless the residual then shows that a band has misled its fit."""
        known, before = list(self.waves.values()), np.vdot(self.residual, self.residual)
        self.exchange(old, new)
        gone = sum(wave.energy for wave in known if wave.key not in self.waves)
        allowed = gone + min(0.2 * float(before), 0.05 * sum(wave.energy for wave in old))
        if np.vdot(self.residual, self.residual) <= before + allowed:
            return True
        self.exchange(new, [wave for wave in known if self.waves.get(wave.key) is not wave])
        return False

    def cluster(self, wave: Wave) -> list[Wave]:
        """The wave, and those that overlap it most."""
        overlaps = {w: wave.line.overlap(w.line) for w in self.waves.values() if w.key != wave.key}
        cluster = [wave]
        for other in sorted(overlaps, key=lambda w: (-overlaps[w], -w.energy)):
            if (
                overlaps[other] > OVERLAP
                and len(cluster) < _LARGEST_CLUSTER
                and share_a_band([*cluster, other])
            ):
                cluster.append(other)
        return cluster

    def band(self, waves: list[Wave]) -> Baseband:
        return Baseband(self.residual, waves)

    def refit_background(self, settled: bool) -> None:
        """Until the modes are `settled`, a flexible drift could hide a slow one."""
        modes = self.modes
        lowest = [m.line.frequency - 2 * m.line.spread - m.line.width for m in modes]
        # Within a few cycles, a shift of the mean cannot be told from the mode itself.
        lasting = [m for m in modes if m.line.frequency > _LASTING * m.line.width]
        n_cycles = modes[0].line.frequency * self.lengths.max() / (2 * np.pi) if modes else 0.0
        self.residual += self.background.signal
        self.background = fit_background(
            self.residual,
            self.lengths,
            lasting[:_MOST_SHIFTS],
            min(lowest, default=0) * settled,
            n_cycles,
        )
        self.residual -= self.background.signal

    def shifted(self, decays: list[Array], delays: Array) -> "ModalModel":
        """The same waves, for decays that start so many samples later."""
        other = ModalModel(decays)
        other.last_key, other.contested, waves = self.last_key, self.contested, []
        for wave in self.waves.values():
            step, span = wave.track.step, wave.track.span - min(delays.min(), 0)
            track = wave.track.resampled(step, -(-span // step), delays)
            waves.append(replace(wave, track=track, lengths=other.lengths))
        other.stable = self.stable
        other.exchange([], waves)
        other.refit_background(settled=False)
        return other
