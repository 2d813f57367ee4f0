"""A model of the raw decays: modes, tones and background, each fitted to what the others leave."""

import copy
from dataclasses import replace

import numpy as np

from .._typing import Array
from .background import fit_background
from .likelihood import Cluster, Point
from .noise import Noise
from .oscillator import Line, Orbit, Oscillator, real_rows
from .selection import PRICE, polish, price
from .tones import Recipe, Tone, band_level, fit_tone, orbit_of, recipes, tone_waves

# Waves that are closer than this many widths are fitted together.
OVERLAP = 8.0
_LARGEST_CLUSTER = 4
_MOST_DRIVERS = 3
_MOST_MIXED = 5


class Decomposition:
    """`parts` holds the signal of each mode and tone, and `residual` what remains of `signals`."""

    def __init__(self, decays: list[Array]) -> None:
        self.lengths = np.array([len(x) for x in decays])
        self.signals = np.zeros((len(decays), self.lengths.max(), decays[0].shape[1]))
        for padded, x in zip(self.signals, decays, strict=True):
            padded[: len(x)] = x
        self.modes: dict[int, Oscillator] = {}
        self.orbits: dict[int, Orbit] = {}  # also of modes that are gone, which may still drive
        self.tones: dict[Recipe, Tone] = {}
        self.noise: dict[int, Noise] = {}
        self.lines: dict[int, Line] = {}
        # When each mode was fitted: the residual near it, and the key of the next mode to come
        self.levels: dict[int, tuple[Array, int]] = {}
        self.energies: dict[int | Recipe, float] = {}
        self.parts: dict[int | Recipe, Array] = {}
        self.background = fit_background(self.signals, self.lengths, [], None)
        self.residual = self.signals - self.background.signal

    def copy(self) -> "Decomposition":
        other = copy.copy(self)
        for name in (
            "modes",
            "orbits",
            "tones",
            "noise",
            "lines",
            "levels",
            "energies",
            "parts",
            "residual",
        ):
            setattr(other, name, getattr(self, name).copy())
        return other

    @property
    def next_key(self) -> int:
        return max(self.orbits, default=-1) + 1

    @property
    def by_energy(self) -> list[int]:
        return sorted(self.modes, key=lambda key: -self.energies[key])

    @property
    def price(self) -> float:
        """Of all the parameters of the modes and the tones."""
        n_linear = sum(2 * tone.shape.size for tone in self.tones.values())
        return sum(map(price, self.modes.values())) + PRICE * n_linear

    @property
    def unexplained(self) -> float:
        """The residual, as a share of what oscillates."""
        size = np.linalg.norm(self.signals - self.background.signal)
        return float(np.linalg.norm(self.residual) / (size + 1e-300))

    def _set(self, name: int | Recipe, signal: Array | None) -> None:
        if name in self.parts:
            old = self.parts.pop(name)
            self.residual[:, : old.shape[1]] += old
            del self.energies[name]
        if signal is not None:
            signal = signal[:, : self.residual.shape[1]]
            signal *= (np.arange(signal.shape[1]) < self.lengths[:, None])[..., None]
            self.residual[:, : signal.shape[1]] -= signal
            self.parts[name], self.energies[name] = signal, float(np.vdot(signal, signal))

    def without(self, names: list[int | Recipe], span: int | None = None) -> Array:
        """What the other parts leave of the first `span` samples."""
        target = self.residual[:, :span].copy()
        for part in (self.parts[name][:, :span] for name in names if name in self.parts):
            target[:, : part.shape[1]] += part
        return target

    def remove(self, key: int) -> None:
        """A mode, with its tones."""
        for recipe in self.tones_of([key]):
            self.remove_tone(recipe)
        self._set(key, None)
        del self.modes[key], self.noise[key], self.lines[key]

    def remove_tone(self, recipe: Recipe) -> None:
        self._set(recipe, None)
        self.tones.pop(recipe, None)

    def tones_of(self, keys: list[int]) -> list[Recipe]:
        return [recipe for recipe in self.tones if any(key in keys for key, _ in recipe)]

    def recipes_near(self, line: Line, gap: float, skipped: int | None = None) -> list[Recipe]:
        """The tones that may lie there, the simplest first."""
        keys, found = tuple(key for key in self.by_energy if key != skipped), []
        for recipe in recipes(keys, _MOST_MIXED):
            # A high harmonic comes only with the lower ones.
            key, k = recipe[0]
            if k > 3 and not any(((key, k - j),) in self.tones for j in (1, 2)):
                continue
            frequency = width = spread = 0.0
            for key, k in recipe:
                own = self.lines[key]
                frequency += k * own.frequency
                width += abs(k) * own.width
                spread += abs(k) * own.spread * 1.5
            if Line(frequency, width, spread).gap(line) < gap:
                found.append(recipe)
        return found

    def try_tone(self, recipe: Recipe, least_share: float) -> bool:
        """Keep the tone if it explains this share of what stands out at its frequency."""
        found = fit_tone(recipe, self.modes, self.without([recipe]), self.lengths)
        if found is None or (found[2] < least_share and recipe not in self.tones):
            self.remove_tone(recipe)
            return False
        self.tones[recipe] = found[0]
        self._set(recipe, found[1])
        return True

    def refit_background(self, settled: bool) -> None:
        """Until the modes are `settled`, a flexible drift could hide a slow one."""
        target, keys = self.residual + self.background.signal, self.by_energy
        lowest = min(map(self.lowest_frequency, keys)) if settled and keys else None
        modes = [self.modes[key] for key in keys[:_MOST_DRIVERS]]
        self.background = fit_background(target, self.lengths, modes, lowest)
        self.residual = target - self.background.signal

    def lowest_frequency(self, key: int) -> float:
        mode = self.modes[key]
        return float(
            min(mode.orbit.rates.imag[mode.present].min(), self.lines[key].frequency)
            - self.lines[key].width
        )

    def neighbours(self, line: Line, gap: float = OVERLAP) -> list[int]:
        gaps = {key: line.gap(other) for key, other in self.lines.items()}
        return sorted((key for key in gaps if gaps[key] < gap), key=gaps.__getitem__)

    def cluster_of(self, key: int) -> list[int]:
        others = [other for other in self.neighbours(self.lines[key]) if other != key]
        return [key, *others[: _LARGEST_CLUSTER - 1]]

    def lifetime(self, mode: Oscillator) -> int:
        """Until what is left of it is lost in the noise."""
        longest, noise = int(self.lengths[mode.present].max()), self.noise.get(mode.key)
        times = np.geomspace(min(16, longest), longest, 80)
        log_r = mode.orbit.at(times).real.max(axis=0)
        variance = noise.floor[mode.reference] if noise else 0.0
        # What now passes for noise may be other modes, so the first decades are always kept.
        least = np.clip(np.sqrt(8 * variance / times) / mode.basis.top, 3e-4, 0.03)
        faded = np.flatnonzero(log_r < np.log(least * mode.basis.top))
        return round(times[faded[0]]) if len(faded) else longest

    def problem(self, modes: list[Oscillator], span: int) -> tuple[Cluster, list[Tone]]:
        """The modes' least-squares problem, and the tones that are in it."""
        keys, lines = (
            [mode.key for mode in modes],
            [mode.orbit.line(self.lengths) for mode in modes],
        )
        guests = [t for t in self.tones.values() if min(map(t.line.gap, lines)) < OVERLAP]
        waves = [np.empty((0, len(self.lengths), span))]
        for tone in guests:
            own = tone_waves(orbit_of(tone.recipe, self.modes), tone.powers, self.lengths, span)
            waves.append(np.pad(own, [(0, 0), (0, 0), (0, span - own.shape[2])]))
        strongest = [key for key in self.by_energy if key not in keys][:_MOST_DRIVERS]
        in_use = [key for mode in modes for key in mode.coupling]
        drivers = {key: self.orbits[key] for key in [*strongest, *in_use]}
        target = self.without([*keys, *(tone.recipe for tone in guests)], span)
        cluster = Cluster(target, self.lengths, np.concatenate(waves), drivers)
        return cluster, guests

    def point_of(self, key: int) -> tuple[Cluster, Point, Noise] | None:
        """The weighted problem of a mode's cluster, at the present fit."""
        modes = [self.modes[other] for other in self.cluster_of(key)]
        cluster, _ = self.problem(modes, min(modes[0].orbit.span, self.residual.shape[1]))
        found = polish(cluster, modes, choose=False)
        return found and (cluster, *found)

    def fit(self, modes: list[Oscillator], choose: bool = True) -> bool:
        """Fit these modes together, in place of those with their keys. False if that fails."""
        fitted, longest = False, self.residual.shape[1]
        for _ in range(4):
            span, wanted = (
                min(max(m.orbit.span for m in modes), longest),
                max(map(self.lifetime, modes)),
            )
            if not wanted <= span <= 2 * wanted:
                # Beyond a few times its known span, a mode's phase could slip.
                span = min(round(1.25 * wanted), 3 * span, longest)
            elif fitted:
                break
            cluster, guests = self.problem(modes, span)
            found = polish(cluster, modes, choose)
            if found is None:
                break
            point, noise = found
            modes, fitted = point.modes, True
            self._adopt(point, noise, guests)
        if fitted:
            self.levels |= {mode.key: (self._level(mode.key), self.next_key) for mode in modes}
        return fitted

    def _adopt(self, point: Point, noise: Noise, guests: list[Tone]) -> None:
        for mode, cells in zip(point.modes, noise.cells, strict=True):
            self.modes[mode.key], self.noise[mode.key] = mode, noise._replace(cells=[cells])
            self.orbits[mode.key] = mode.orbit
            self.lines[mode.key] = mode.orbit.line(self.lengths)
            self._set(mode.key, mode.signal())
        rows, span = point.linear[point.firsts[-1] :], self.residual.shape[1]
        for tone in guests:
            own, rows = np.split(rows, [2 * len(tone.powers)])
            self.tones[tone.recipe] = tone = tone._replace(shape=own[::2] + 1j * own[1::2])
            waves = tone_waves(orbit_of(tone.recipe, self.modes), tone.powers, self.lengths, span)
            self._set(tone.recipe, np.moveaxis(waves, 0, -1) @ real_rows(tone.shape))
        for recipe in self.tones_of([mode.key for mode in point.modes]):
            self._refit_tone(recipe, self.tones[recipe].powers)

    def misfits(self, key: int) -> Array:
        """In each channel, the residual near a mode beyond the noise, as a share of the mode."""
        noise, energy = self.noise[key], (self.parts[key] ** 2).sum(axis=(0, 1)) + 1e-300
        beyond = 2 * noise.cells[0].used.sum() * (noise.level - noise.floor) * noise.excess
        return np.sqrt(beyond / energy)

    def _level(self, key: int) -> Array:
        orbit = self.modes[key].orbit
        return band_level(orbit, self.residual, self.lengths, orbit.span)[0]

    def is_stale(self, key: int) -> bool:
        """Whether the residual near a mode has changed since it was fitted, or its cause is new."""
        if key not in self.levels:
            return True
        level, known = self.levels[key]
        if self.noise[key].excess.any() and max(self.by_energy[:_MOST_DRIVERS]) >= known:
            return True
        return bool(np.abs(np.log(self._level(key) / level)).max() > 0.5)

    def _refit_tone(self, recipe: Recipe, powers: tuple[float, ...]) -> None:
        found = fit_tone(recipe, self.modes, self.without([recipe]), self.lengths, powers)
        self.remove_tone(recipe)
        if found is not None:
            self.tones[recipe] = found[0]
            self._set(recipe, found[1])

    def refit(self, key: int) -> None:
        """Fit a mode's cluster again. The weights follow the misfit, so a fit could run away."""
        trial, keys = self.copy(), self.cluster_of(key)
        trial.fit([self.modes[other] for other in keys])
        before, after = (float(np.vdot(m.residual, m.residual)) for m in (self, trial))
        if after - before < np.clip(0.2 * before, *np.array([1e-3, 0.05]) * self.energies[key]):
            vars(self).update(vars(trial))
        else:
            self.levels |= {other: (self._level(other), self.next_key) for other in keys}

    def shifted(self, decays: list[Array], delays: Array) -> "Decomposition":
        """The same waves, for decays that start so many samples later."""
        other = Decomposition(decays)
        other.noise, other.lines = dict(self.noise), dict(self.lines)
        other.orbits = {key: orbit.delayed(delays) for key, orbit in self.orbits.items()}
        for key, mode in self.modes.items():
            orbit = other.orbits[key]
            other.modes[key] = mode = replace(mode, orbit=orbit, starts=orbit.logs[:, 0])
            other._set(key, mode.signal())
        other.refit_background(settled=False)
        for recipe, tone in self.tones.items():
            other._refit_tone(recipe, tone.powers)
        return other
