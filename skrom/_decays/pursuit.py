"""Grow a decomposition one wave at a time, the strongest first."""

from .contests import (
    RIVALS,
    add_harmonics,
    as_mode,
    as_one,
    as_pair,
    as_tone,
    energies_of,
    in_more_hits,
    use_clearest_channel,
    with_mode,
    with_neighbour,
    with_tone,
    without_needless_pair,
    without_spare_tones,
    without_twins,
)
from .decomposition import Decomposition
from .evidence import host_of, is_faint, rings
from .oscillator import Line
from .ridges import Candidate, find_candidates

MOST_MODES = 16
# Of the strongest mode's energy
FAINTEST = 2e-5
# The search ends after so many peaks that are no modes. Broad peaks are given up sooner.
_MOST_FAILURES, _BLUNT_FAILURES = 10, 2
# The strongest modes and tones that must stand against rivals
_MOST_CONTESTS = 6
# A peak with less than this share of a badly fitted mode's energy may be its sideband.
_SIDEBAND = 0.01


def _belongs_to(model: Decomposition, candidate: Candidate) -> list[int]:
    """The modes whose misfit the peak could be."""
    energies = energies_of(candidate, model.residual)
    near = model.neighbours(candidate.line, RIVALS)
    for key in model.neighbours(candidate.line, 3 * RIVALS):
        if model.noise[key].excess.any() and candidate.energy < _SIDEBAND * model.energies[key]:
            near.append(key)
    return [key for key in near if energies[model.modes[key].present].sum() > 0.5 * energies.sum()]


def pursue(
    model: Decomposition, faintest: float = FAINTEST, beside_modes: bool = False
) -> Decomposition:
    """Add the strongest wave in the residual, until nothing that rings is left.

    Peaks beside a mode are tried only on request, as they mean little until all else is fitted.
    """
    failed: list[Line] = []
    for _ in range(12):
        changed, first = False, None
        for candidate in find_candidates(
            model.residual, faintest * max(model.energies.values(), default=0.0)
        ):
            if len(model.modes) >= MOST_MODES + 4 * beside_modes or len(
                failed
            ) >= _MOST_FAILURES / (1 + beside_modes):
                return model
            if any(candidate.line.gap(line) < 3 for line in failed):
                continue
            if not candidate.sharp and len(failed) >= _BLUNT_FAILURES:
                continue
            if candidate.energy < max(
                0.01 * (first or 0.0), faintest * max(model.energies.values(), default=0.0)
            ):
                break
            owners = _belongs_to(model, candidate)
            if bool(owners) != beside_modes:
                continue
            if changed and energies_of(candidate, model.residual).sum() < 0.5 * candidate.energy:
                continue
            grown = in_more_hits(model, candidate) or with_tone(model, candidate)
            grown = grown or (
                with_neighbour(model, candidate, owners[0])
                if owners
                else with_mode(model, candidate)
            )
            if (
                grown is None
                or energies_of(candidate, grown.residual).sum() > 0.8 * candidate.energy
            ):
                failed.append(candidate.line)
            if grown is not None:
                model, changed, first = grown, True, first or candidate.energy
        if not changed:
            break
        model.refit_background(settled=beside_modes)
        _revisit(model)
    return model


def pursue_near(model: Decomposition, frequency: float, share: float) -> Decomposition:
    """Add the strongest wave within this share of a frequency, however faint."""
    band = frequency * (1 - share), frequency * (1 + share)
    for candidate in find_candidates(model.residual, 0.0, band)[:3]:
        if not _belongs_to(model, candidate) and (grown := with_mode(model, candidate)):
            return grown
    return model


def look_closer(model: Decomposition) -> Decomposition:
    """Part the modes that the spectrum shows as one."""
    model.refit_background(settled=True)
    _revisit(model)
    before = set(model.modes)
    # A few terms of a tone can follow a mode of nearly the same frequency.
    for recipe in sorted(model.tones, key=lambda recipe: -model.energies[recipe])[:_MOST_CONTESTS]:
        if recipe in model.tones and not is_faint(model, recipe):
            model = as_mode(model, recipe)
    for key in model.by_energy:
        use_clearest_channel(model, key)
    model = without_twins(without_spare_tones(model))
    for key in model.by_energy[:_MOST_CONTESTS]:
        model = as_pair(model, key) if key in model.modes else model
    model = without_twins(pursue(model, beside_modes=True))
    if set(model.modes) != before:
        # Their misfit may have hidden weaker modes.
        model.refit_background(settled=False)
        model = without_twins(pursue(model))
    return model


def _revisit(model: Decomposition, always: bool = False) -> None:
    """Fit again the modes whose residual has changed since they were fitted."""
    done: set[int] = set()
    for key in model.by_energy:
        if key not in done and (always or model.is_stale(key)):
            done.update(model.cluster_of(key))
            model.refit(key)
            add_harmonics(model, key)


def settle(model: Decomposition) -> Decomposition:
    """Fit everything again beside everything else, and drop what is then not needed."""
    model.refit_background(settled=True)
    _revisit(model, always=True)
    for key in model.by_energy[::-1]:
        weak = key in model.modes and model.energies[key] < _SIDEBAND * max(model.energies.values())
        if weak and not rings(model, key):
            model.remove(key)
        elif key in model.modes and (host := host_of(model, key)) is not None:
            model = as_one(model, host, key)
        elif key in model.modes:
            model = as_tone(model, key, settled=True)
            model = without_needless_pair(model, key) if key in model.modes else model
    for recipe in [recipe for recipe in model.tones if len(recipe) > 1]:
        model.try_tone(recipe, 0.0)
    model.refit_background(settled=True)
    _revisit(model)
    return model
