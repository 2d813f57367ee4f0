"""Every reason not to trust a result. The codes are public, and never change their meaning."""

from collections.abc import Iterable
from typing import Any

from .._messages import Message
from .._public import Public
from .._typing import State


class Doubt(Message, metaclass=Public):
    """A reason not to trust a result: a string that gives the cause and the remedy.

    Attributes
    ----------
    code : str
        The kind of doubt, such as ``"harmonic"``. The text may be reworded, but the code stays.
        It is ``"other"`` for a doubt that was made, or saved, as a plain string.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from skrom import analyze
    >>> with warnings.catch_warnings(action="ignore"):
    ...     (mode,) = analyze(np.sin(np.arange(4000) / 5), 1 / 200).modes
    >>> "no_decay" in [doubt.code for doubt in mode.doubts]
    True
    """

    code: str = "other"


# The cause, the remedy, and the command's remedy and cause where Python's are of no use there.
TEXTS: dict[str, tuple[str, ...]] = {
    # The data
    "shuffled": (
        "The rows of X are not consecutive samples of a decay: they look shuffled in time, or are "
        "noise.",
        "Keep rows in time order. To cross-validate, use KFold without shuffle, or pass a list of "
        "recordings; pass snapshot pairs as fit(X, y).",
        "Keep the rows in time order, with none left out.",
        "The rows are not consecutive samples of a decay: they look shuffled, or are noise.",
    ),
    "state_too_small": (
        "The state is too small for the dynamics: the next sample depends on earlier ones too, as "
        "with displacements alone.",
        "Put a DFTEmbedder or a PCAEmbedder first, or add the velocities.",
    ),
    "unresolved_peak": (
        "The peak at {frequency:.4g} Hz is too close to this mode for the window to keep it out.",
        "Record for longer, or name both in frequencies=.",
        "Record for longer.",
    ),
    "grows": (
        "{name} grows and does not decay again, so it is no free decay.",
        "If nothing drives it, as in flutter, pass self_excited=True to analyze or to the first "
        "step. Otherwise record the decay after the excitation stops.",
        "If nothing drives it, as in flutter, add --self-excited. Otherwise record the decay after "
        "the excitation stops.",
    ),
    "rest_positions": (
        "The recordings come to rest at different positions, as in two wells. The model is that of "
        "{used} alone, and leaves out {others}.",
        "Fit each group apart.",
    ),
    # What the peak is
    "harmonic": ("This peak is a harmonic of stronger modes, not a mode.", ""),
    "hum": ("This peak is mains hum, not a mode.", ""),
    "driven": (
        "A lower mode drives this one, as {resonance}, so it has no backbone curve of its own.",
        "Fit the two as one model.",
        "Fit the two as one model with --together.",
    ),
    "unresolved": (
        "This peak overlaps another, and no fit parts the two cleanly, so it may be a beat, an "
        "echo or a sideband.",
        "Add a channel, or move the sensor or the hammer to a node of the other mode.",
    ),
    "unsure_trend": (
        "An echo, a neighbour or other motion disturbs this mode too much to tell how it changes "
        "with amplitude.",
        "Hit harder, or move the sensor or the hammer.",
    ),
    "no_decay": (
        "The amplitude does not clearly decay, as in forced or steady vibration, so damping cannot "
        "be identified.",
        "Record the free decay after the excitation stops, for longer. For a limit cycle, record "
        "the way onto it, and pass self_excited=True.",
        "Record the free decay after the excitation stops, for longer. For a limit cycle, record "
        "the way onto it, and add --self-excited.",
    ),
    # The fit
    "poor_fit": (
        "The model misses {share:.0%} of the mode's motion, so the data are not a free decay of "
        "this mode, or the mode is lost in noise.",
        "Hit harder, move the sensor, or choose another frequency.",
    ),
    "misfit": (
        "No single decaying mode explains the signal at this frequency, as with an echo, a rattle, "
        "or modes that are too close to part.",
        "Move the sensor or the hammer, add a channel, or choose another frequency.",
    ),
    "unconfirmed": (
        "The raw samples show no decaying mode at this frequency, though the filtered ones do.",
        "Record for longer, hit harder, or choose another frequency.",
    ),
    "not_converged": (
        "The fit did not converge: {reason}.",
        "Raise max_iter, or lower order.",
        "Put the sensor where this mode is stronger.",
    ),
    "noisy_steps": (
        "The error in one step is large beside the decay in one step, so the damping is biased.",
        'Pass whole trajectories and use loss="trajectory", or take pairs that are further apart '
        "in time.",
    ),
    "poor_forecast": (
        "The model cannot forecast the data that it was fitted to.",
        "Leave kappa and order to the data, use fewer components, or check that the recordings are "
        "decays of one structure.",
        "Check that the recordings are decays of one structure.",
    ),
    "misses_start": (
        "Forecasts of the fitted recordings from their first window miss {share:.0%} of the mode's "
        "motion: other modes or the excitation still act there, or the window is too short.",
        "Give forecasts a longer history, or fit the modes as one model.",
        "Record more hits, of varied strengths.",
    ),
    "loose_decoder": (
        "Only {count} states of large amplitude lie within kappa={kappa:g} of the manifold, so the "
        "decoder is loose there.",
        'Raise kappa, or use kappa="auto".',
        "Record more hits.",
    ),
    "off_manifold": (
        "The data lie far from any manifold of dimension {dimension}: {share:.0%} of the state is "
        "lost. An autoencoder is then wrong.",
        "Use LocalFoliation(InvariantFoliation(...)), or more components.",
    ),
    # The curve
    "no_curve": (
        "The observed signal does not grow with this mode's amplitude, so there is no curve.",
        "Choose an observable that sees the mode, or lower the decoder's order.",
        "Choose a --channel that sees the mode.",
    ),
    "decoder_folds": (
        "The decoder folds inside the range of the data, so the curve stops early.",
        "Lower order, or raise kappa.",
        "Choose another --channel.",
    ),
    "linear_dynamics": (
        "S is linear, so this curve cannot follow a change with amplitude, and shows about the "
        "average.",
        "Use InvariantFoliation for a backbone curve.",
    ),
    "negative_damping": (
        "The damping is negative on part of the curve, so something feeds this mode: another mode, "
        "or the excitation.",
        "Start later, or fit the modes as one model. If it feeds itself, pass self_excited=True.",
        "Leave out the beginning with --start. If it feeds itself, add --self-excited.",
    ),
    "no_cycle": (
        "A record settles on a cycle, but the way there does not show where the damping is zero: "
        "it is too fast, or does not circle the cycle's centre.",
        "Record a slower approach, nearer the onset, or disturb the cycle and record its return.",
    ),
    "damping_swings": (
        "The damping swings up and down with the amplitude, as when a close mode or a steady tone "
        "beats with this one.",
        "Move the sensor or the hammer.",
    ),
    # The bands
    "resampling_fails": (
        "Resampled fits fail, so the curve depends on a few samples.",
        "Record more hits.",
    ),
    "wide_band": (
        "The damping is too uncertain: its band is wider than a quarter of its value.",
        "Hit harder, record for longer, or put the sensor where this mode is stronger.",
    ),
    "uncertain_trend": (
        "The other conditions say too little of this one: the damping's band is wider than a "
        "quarter of its value.",
        "Add recordings at values near this one.",
    ),
    # Forced responses
    "poor_hits": (
        "No hit measures this mode's gain well: each is double, clipped or too soft, comes while "
        "the mode still rings, or starts far above the curve.",
        "Record single hits on a structure at rest, with a tip that is hard enough.",
    ),
    "gain_scatter": (
        "The mode's gain differs by {scatter:.0%} between hits.",
        "Hit one point in one direction, or fit the hits of each point apart.",
    ),
    "crowded_hits": (
        "This mode's damping changes with its amplitude, as a joint's does, and the hits set other "
        "modes ringing too. They also work the joint, so the damping under a sine load may differ.",
        "Use a softer tip, or calibrate by measured points. If the signal has no unit, state the "
        "kind of sensor.",
    ),
    "poor_calibration": (
        "The measured points lie {share:.0%} off the curve that fits them best.",
        "Check that they are peak amplitudes of this channel, in steady states under one load.",
    ),
    "missed_peak": (
        "The curve that fits the measured points best stays at least {share:.0%} below their peak, "
        "so the set-up has less damping than the decays show, or its load varies.",
        "Record decays on the same set-up, with a soft tip, and hold the load constant.",
    ),
    "loose_calibration": (
        "The measured points do not tell the load from a shift in frequency: the load is "
        "uncertain by {share:.0%}.",
        "Add points on both sides of the resonance, and near it.",
    ),
    "branch_lost": (
        "A branch of the response could not be followed to its end.",
        "Lower the load, or narrow the range of frequencies.",
    ),
    # Inputs
    "not_excited": (
        "The input does not excite {mode}: it has no energy there, or the response does not follow "
        "it.",
        "Check that inputs names the force's column, and drive the structure through the resonance "
        "with noise or a sweep.",
        "Check that --input names the force's channel, and drive the structure through the "
        "resonance with noise or a sweep.",
    ),
    "unexplained_motion": (
        "The model and the input leave {share:.0%} of this mode's energy unexplained, which biases "
        "the damping. Another force acts, the input is noisy or clipped, or the structure changes.",
        "Measure every force at the structure itself, or lower the level.",
    ),
    "poor_simulation": (
        "A simulation of the fitted records misses {error:.0%} of the responses' RMS, and the best "
        "linear model misses {linear:.0%}. That is noise, a force that was not measured, or a "
        "nonlinearity that the model lacks.",
        "Expect forecasts to miss as much. Measure every force, or record for longer.",
    ),
    "many_states": (
        "The best model is linear, and its {n_states} states are too many to add nonlinear parts "
        "to. So this curve shows about the average.",
        "For a change with amplitude, drive a narrower band around this mode.",
    ),
    "dry_friction": (
        "The decay rate falls by {fall:.0%} as the amplitude rises, as under dry friction. Driven "
        "records hardly show where the friction sets in, so the damping may miss its band.",
        "Take the damping from a free decay.",
    ),
    "input_offset": (
        "The input stays far from zero, so the model rests at its mean, and any curve holds there.",
        "If its mean is a sensor's offset or a preload, subtract it.",
    ),
    "outside_input_band": (
        "The response reaches frequencies that the fitted input did not have, where the model may "
        "lack modes.",
        "Narrow the range of frequencies, or train on a wider band.",
    ),
    "uncertain_curve": (
        "The records do not pin this curve down: its band is wider than a quarter of the damping, "
        "or of the change in frequency.",
        "Record for longer, at several levels, or with a random force.",
    ),
    # Equations
    "out_of_reach": (
        "The manifold could be followed only to an amplitude of {reached:.4g}, not to "
        "{wanted:.4g}.",
        "",
    ),
    "large_residual": (
        "The invariance residual is {residual:.1e}.",
        "Lower max_amplitude, or check that the function is smooth and accurate and that the mode "
        "does not resonate with another.",
    ),
    "amplitude_folds": ("The observed amplitude stops growing at {amplitude:.4g}.", ""),
}


def doubt(code: str, **values: Any) -> Doubt:
    """The doubt with this code, whose text has these values filled in."""
    made = Doubt.of(*(text.format(**values) for text in TEXTS[code]))
    made.code = code
    return made


def no_fit(error: Exception) -> Doubt:
    """The error that stopped the fit of one mode among several."""
    made = Doubt.quoting(error)
    made.code = "no_fit"
    return made


def as_doubts(texts: Iterable[str]) -> tuple[Doubt, ...]:
    """Each once, in order."""
    return tuple(dict.fromkeys(text if isinstance(text, Doubt) else Doubt(text) for text in texts))


class WithDoubts(metaclass=Public):
    """A frozen dataclass whose `doubts` have codes, also if they were given or saved as strings."""

    doubts: tuple[Doubt, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "doubts", as_doubts(self.doubts))

    def __setstate__(self, state: State) -> None:
        self.__dict__.update(state)
        self.__post_init__()
