"""When a foliation may know more of a mode than the fit of the raw samples does."""

from .._decays.survey import MOST_DECAYS, Survey
from .._foliation.fit.search import VARIED_RECORDINGS

# Of the lowest mode, in all the decays. On more, a search for coupling would take minutes.
_MOST_CYCLES = 2000
MOST_NEIGHBOURS = 4


def seeks_coupling(found: Survey) -> bool:
    """Whether a nonlinear encoder is worth its time, beside the fit of the raw samples."""
    modes = [p for p in found.peaks if p.kind == "mode" and found.peaks[0].is_disturbed_by(p)]
    # A slow swell of the background is no mode that a foliation would be given.
    modes = [p for p in modes if p.frequency > modes[0].frequency / 8]
    n_cycles = sum(map(len, found.decays[:MOST_DECAYS])) * min(
        (p.frequency for p in modes), default=0
    )
    few = 1 < len(modes) <= MOST_NEIGHBOURS + 1 and n_cycles < _MOST_CYCLES
    return found.fit is None or (few and len(found.decays) >= VARIED_RECORDINGS)


def may_improve(found: Survey) -> bool:
    """Whether a foliation may give better curves than the raw fit did."""
    return seeks_coupling(found) or len(found.decays) > 2 * MOST_DECAYS
