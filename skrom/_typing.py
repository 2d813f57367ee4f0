"""Type aliases shared by the package."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
# Fitted state as saved: nested dicts and lists of arrays, numbers and strings.
State = dict[str, Any]
