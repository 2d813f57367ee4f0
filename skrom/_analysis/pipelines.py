"""Find the reduced model inside a pipeline or a search, and the steps that lead to it."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.columns import as_list
from .._estimators.foliation import FoliationBase
from .._estimators.local import NEEDS_THE_STATES, LocalFoliation
from .._estimators.models.driven_records import NEEDS_THE_RECORDS
from .._estimators.plumbing.spacing import leaves
from .._estimators.reduced import DecodingModel, ReducedModel
from ..exceptions import DataError
from .chain import Chain
from .driven import DrivenChain
from .family import FamilyChain

# By the parameter that names a model's special columns.
_CHAINS = {None: Chain, "inputs": DrivenChain, "parameters": FamilyChain}
_DROPPED = {
    "inputs": NEEDS_THE_RECORDS,
    "parameters": "A step after the embedder has dropped the parameters, so the conditions were "
    "fitted as one. Remove that step.",
}


def _require_unchanged_columns(steps: list[Any], columns: str | None) -> None:
    """Inputs and parameters must reach the model as they were measured."""
    for name, dropped in _DROPPED.items():
        naming = [k for k, step in enumerate(steps) if as_list(getattr(step, name, None))]
        if naming and name != columns:
            raise DataError(dropped)
        if steps and name == columns and naming != [0]:
            raise DataError(
                f"A step before the one that names the {name} changes their values, and so "
                "their zero and their unit. Remove it: the channels are scaled in the fit."
            )


def _flatten(model: Any) -> list[Any]:
    steps = []
    for step in leaves(model):
        if hasattr(step, "refit") and hasattr(step, "cv"):
            check_is_fitted(step)
            if not hasattr(step, "best_estimator_"):
                raise ValueError("The search kept no model. Run it with refit=True.")
            steps += _flatten(step.best_estimator_)
        else:
            steps.append(step)
    return steps


def take_apart(model: Any) -> Chain:
    *steps, last = _flatten(model) or [model]
    if not isinstance(last, ReducedModel):
        raise TypeError(
            f"Expected a model that ends in a LocalFoliation or a PolynomialAutoencoder, but it "
            f"ends in {type(last).__name__}."
        )
    if not isinstance(last, DecodingModel):
        name = type(last).__name__
        raise TypeError(
            f"{name} has no decoder, so its amplitudes are not the signal's. Put a "
            f"LocalFoliation() after it, or wrap it: LocalFoliation({name}(...))."
        )
    check_is_fitted(last)
    whole = True
    if isinstance(last, LocalFoliation) and last._follows:
        whole = bool(steps) and isinstance(steps[-1], FoliationBase)
        steps, last = steps[:-1] if whole else steps, last._on_states()
    if any(isinstance(step, ReducedModel) for step in steps):
        raise DataError(NEEDS_THE_STATES)
    columns = last._fitted.columns
    _require_unchanged_columns(steps, columns)
    chain = _CHAINS[columns](steps, last, whole)
    embedder = chain.embedder
    if embedder is not None:
        if embedder.hammer is not None and embedder is not steps[0]:
            raise DataError(
                "A step before the embedder changes the hammer's force. Make the embedder the "
                "first step: it scales the channels itself."
            )
        told = last._state["readout"] is not None
        step = embedder._output_dt()
        if not told and not np.isclose(step, last.dt_, 1e-6, 0):
            raise DataError(
                f"The embedder's states are {step:g} apart, but the model took dt={last.dt_:g}: a "
                f"step between them dropped it. Remove that step, or give the model dt={step!r}."
            )
    return chain
