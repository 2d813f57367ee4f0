"""What every fitted model can do, whether it is of free decays, has inputs, or is a family."""

from abc import ABC, abstractmethod
from typing import Any

from ..._data.trajectories import Trajectories
from ..._foliation.state import Reduced
from ..._typing import Array
from ...exceptions import DataError


class FittedModel(ABC):
    """A view of a fitted estimator, whose public methods of the same names document these."""

    # The estimator's parameter that names this kind's special columns, if it has any.
    columns: str | None = None

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    @property
    @abstractmethod
    def reduced(self) -> Reduced:
        """The maps U, S and W of a free decay. Raises if this kind has no one set of them."""

    @property
    def members(self) -> list[Any]:
        """The estimator of each condition."""
        return [self.estimator]

    def refuse(self, parameters: Any) -> None:
        """A model of one condition takes no value of the parameters."""
        if parameters is not None:
            raise DataError(
                "This model has no parameters. Leave them out, or fit it with parameters=, their "
                "columns, on the first step."
            )

    @abstractmethod
    def fit_decoder(self, local: Any, data: Trajectories) -> None:
        """Fit the LocalFoliation whose `foliation_` this is."""

    @abstractmethod
    def transform(self, X: Any) -> Any: ...

    @abstractmethod
    def inverse_transform(self, X: Any, parameters: Any) -> Any: ...

    @abstractmethod
    def predict(self, X: Any) -> Any: ...

    @abstractmethod
    def forecast(self, x0: Any, n_steps: int, parameters: Any) -> Array: ...

    @abstractmethod
    def eigenfunctions(self, X: Any) -> Any: ...

    @abstractmethod
    def relative_error(self, X: Any, y: Any) -> Array: ...

    @abstractmethod
    def score(self, X: Any, y: Any) -> float: ...
