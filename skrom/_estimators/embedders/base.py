"""What the embedders share: planning the bands from a survey, and sliding a window."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._data.arguments import check_integer, resolve_dt
from ..._data.columns import among_responses, declared, split_columns
from ..._data.hammer import pack_hits, require_pulses, without_hammer
from ..._data.sampling import Sampling
from ..._data.trajectories import Trajectories
from ..._decays.survey import Survey, require_decay, survey
from ..._inputs.spectra import driven_stride
from ..._messages import Message, warn
from ..._results.doubts import doubt
from ..._signal.band_plan import Plan, choose_stride, plan_bands
from ..._signal.events import find_events
from ..._signal.filter_bank import apply_taps
from ..._signal.resonances import are_resonant
from ..._signal.spectrum import Peak
from ..._typing import Array, State
from ...exceptions import DataError, DataWarning
from ..fitting.linear_start import ENOUGH_TO_REFUSE
from ..models.driven_records import survey_driven
from ..plumbing.base import Step
from ..plumbing.spacing import require_even_rows
from ..plumbing.validation import holds_successors, read_arrays, read_input
from .family_survey import survey_conditions

# A hit keeps this many states, to find where its decay starts.
_FIRST_STATES = 48


class Embedder(Step):
    """A linear filter on a sliding window. Subclasses supply `_design`."""

    dt: float | None
    window: int | None
    stride: int | None
    hammer: int | str | None = None  # for a model that was saved without one

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the decays and the modes, and design the filters.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_channels), or a list of them
            One recording or several, of any lengths. Results of ``skrom.io.read`` work too.
        y : None
            Ignored if 1-D.

        Returns
        -------
        self
        """
        self._fit(X, y)
        return self

    def _fit_transform(self, X: Any, y: Any) -> Any:
        return self._embed(self._fit(X, y))

    def _fit(self, X: Any, y: Any) -> Trajectories:
        self._forget()
        data = self._responses(read_input(self, X, reset=True, signals=True)[0])
        require_pulses(data, self.hammer)
        if holds_successors(y):
            raise DataError(
                "An embedder slides a window along a recording, so it cannot use snapshot pairs. "
                "Pass whole recordings as X, and no y."
            )
        require_even_rows(data)
        known = self.dt is not None or data.sampling.dt is not None
        dt = resolve_dt(self.dt, data.sampling) if known else None
        if data.parameters is not None:
            survey_conditions(data, dt)
        found = survey(data, dt) if data.inputs is None else survey_driven(data)
        with np.errstate(all="ignore"):
            self._fit_survey(data, found)
        self._state["hammer"] = pack_hits(data, self.spans_, partial(self._first_states, data))
        for flaw in self.flaws_:
            warn(flaw, DataWarning)
        return data

    def _responses(self, data: Trajectories) -> Trajectories:
        """The columns that are embedded."""
        hammer = among_responses(self.hammer, data, self.inputs, self.parameters)
        data = declared(data, self.self_excited)
        return without_hammer(split_columns(data, self.inputs, self.parameters), hammer)

    def _first_states(self, data: Trajectories, span: Array) -> tuple[Array, Array]:
        """The states at the start of a decay, and their samples."""
        (k, first, stop), state = span, self._state
        x = data.values[k][first:stop][: self.window_ + _FIRST_STATES * self.stride_]
        if len(x) < self.window_:
            return np.empty((0, self.n_components_)), np.empty(0, dtype=int)
        offset = self.offset_
        if "projection" in state:
            x, offset = x @ state["projection"], offset @ state["projection"]
        (states,) = apply_taps([x], state["taps"], self.stride_, offset)
        return states, first + self.sample_indices(len(x))

    def _survey(self, data: Trajectories) -> Survey:
        return survey(data, self._state["dt"])

    def _output_dt(self) -> float:
        return self.dt_ * self.stride_

    def _fit_survey(self, data: Trajectories, found: Survey) -> None:
        check_integer("window", self.window, 2, None)
        check_integer("stride", self.stride, 1, None)
        self.dt_ = resolve_dt(self.dt, data.sampling)
        stated, peaks = self._stated_bands(), found.peaks
        if stated is None and not any(peak.kind == "mode" for peak in peaks):
            if peaks or sum(map(len, found.decays)) >= ENOUGH_TO_REFUSE:
                require_decay(found)
            peaks = [Peak(min(1 / found.period, 0.4), 1.0)]
        lengths = [len(x) for x in found.decays]
        lengths = [n for n in lengths if n >= 0.3 * np.median(lengths)]
        plan = plan_bands(peaks, stated, lengths, self.window and int(self.window))
        self.stride_ = int(self.stride or choose_stride(plan.bands, plan.window))
        if data.inputs is not None:
            self.stride_ = int(self.stride or driven_stride(found.decays))
        plan = plan if self.window else self._adapted(plan)
        self.window_ = plan.window
        self._require_window(data)
        usable = [x for x in found.decays if len(x) >= plan.window]
        if not usable:
            raise DataError(
                Message.of(
                    f"The longest free decay has {max(lengths)} samples, which is shorter than the "
                    f"window of {plan.window}.",
                    "Lower window, or record for longer.",
                    "Record for longer.",
                )
            )
        self.frequencies_ = plan.bands / self.dt_
        self.harmonics_ = np.sort([p.frequency / self.dt_ for p in peaks if p.kind == "harmonic"])
        # Modes in resonance feed each other, which the survey would cut off as a build-up.
        self.spans_ = found.spans
        if stated is not None and found.events is not None and are_resonant(stated):
            self.spans_ = found.events
        self.flaws_ = list(found.flaws)
        reduction = found.reduction
        scale = found.scale if reduction is None else np.ones(len(reduction.backward))
        state = self._design(found._replace(decays=usable, scale=scale), plan)
        if reduction is not None:
            state["projection"] = reduction.forward / found.scale[:, None]
            state["readout"] = (reduction.backward * found.scale).T @ state["readout"]
        known = self.dt is not None or data.sampling.dt is not None
        self.readout_, self.n_components_ = state["readout"], state["taps"].shape[2]
        self.offset_ = found.mean
        self._state = state | {
            "scale": found.scale,
            "period": found.period,
            "scalar": data.scalar,
            "channels": list(data.channels),
            "units": list(data.units),
            "quantities": list(data.quantities),
            "points": list(data.points),
            "dt": self.dt_ if known else None,
            "keep_mean": not found.drifts,
            "sweeps": [(peak.frequency, peak.spread) for peak in peaks if peak.spread],
            "doubts": [
                (band, doubt("unresolved_peak", frequency=other / self.dt_))
                for band, other in plan.unresolved
            ],
        }

    def _stated_bands(self) -> Array | None:
        return None

    def _adapted(self, plan: Plan) -> Plan:
        return plan

    def _design(self, found: Survey, plan: Plan) -> State:
        """`taps`, `readout`, `delay`, `n_dynamic` and `n_decoded`."""
        raise NotImplementedError

    def _require_window(self, data: Trajectories) -> None:
        for k, x in enumerate(data.values):
            if len(x) < self.window_:
                raise DataError(
                    Message.of(
                        f"{data.name(k)} has {len(x)} samples, which is shorter than the window of "
                        f"{self.window_}.",
                        "Leave it out, record for longer, or lower window.",
                        "Leave it out, or record for longer.",
                    )
                )

    def sample_indices(self, n_samples: int) -> Array:
        """The sample that each state stands for, in a recording of this length.

        Parameters
        ----------
        n_samples : int

        Returns
        -------
        ndarray of int, of shape (n_states,)
        """
        check_is_fitted(self)
        return np.arange(0, n_samples - self.window_ + 1, self.stride_) + self._state["delay"]

    def _transform(self, X: Any) -> Any:
        data, state = self._responses(read_input(self, X, signals=True)[0]), self._state
        if state["dt"] is not None:
            resolve_dt(self.dt_, data.sampling)
        require_even_rows(data)
        self._require_window(data)
        return self._embed(data)

    def _decays(self, data: Trajectories, signals: Any, offset: Any) -> list[Any]:
        """The (start, stop) of each recording's free decays."""
        if data.inputs is not None:
            return [[(0, len(x))] for x in data.values]
        state = self._state
        found = data.surveys.get(state["dt"])
        if found is not None and found.mean is self.offset_:  # the survey that was fitted to
            return [self.spans_[self.spans_[:, 0] == k, 1:] for k in range(len(data.values))]
        if data.sampling.self_excited:
            return [[(0, len(x))] for x in data.values]
        with np.errstate(all="ignore"):
            scale = 1.0 if "projection" in state else state["scale"]
            events = (find_events((x - offset) / scale, state["period"]) for x in signals)
            return [[(span.first, span.stop) for span in spans] for spans in events]

    def _embed(self, data: Trajectories) -> Any:
        state = self._state
        sampling = Sampling(
            dt=state["dt"],
            stride=self.stride_,
            overlap=max(self.window_ // (2 * self.stride_), 1),
            readout=self.readout_,
            n_dynamic=state["n_dynamic"],
            n_decoded=state["n_decoded"],
            same_unit=state["n_dynamic"] is None,
            keep_mean=state["keep_mean"],
            doubts=tuple(state["doubts"]),
            bands=tuple(self.frequencies_ * self.dt_),
            sweeps=tuple(state.get("sweeps", ())),
            self_excited=data.sampling.self_excited,
        )
        signals, offset = data.values, self.offset_
        if "projection" in state:
            signals, offset = (
                [x @ state["projection"] for x in signals],
                offset @ state["projection"],
            )
        parts = apply_taps(signals, state["taps"], self.stride_, offset)
        samplings, decays_of = [], self._decays(data, signals, offset)
        for k, (states, decays) in enumerate(zip(parts, decays_of, strict=True)):
            first, inside = self.stride_ * np.arange(len(states)), np.zeros(len(states), dtype=bool)
            for start, stop in decays:
                inside |= (first >= start) & (first + self.window_ <= stop)
            own = replace(sampling, usable=inside)
            samplings.append(data.with_columns(own, k, first + state["delay"]))
        return self._output(data, parts, parts, samplings, with_source=True)

    def inverse_transform(self, X: Any) -> Any:
        """The signal at the samples that the states stand for: see `sample_indices`.

        Parameters
        ----------
        X : array-like of shape (n_states, n_components_), list of them, or 3-D array

        Returns
        -------
        ndarray of shape (n_states,) or (n_states, n_channels), list of them, or 3-D array
            1-D if the fitted signals were.
        """
        check_is_fitted(self)
        data = read_arrays(X)[0]
        if data.n_features != self.n_components_:
            raise DataError(
                f"X has {data.n_features} features, but a state has {self.n_components_}. Pass "
                "the output of transform."
            )
        parts = [states @ self.readout_.T + self.offset_ for states in data.values]
        return data.in_form([x[:, 0] for x in parts] if self._state["scalar"] else parts)
