"""Read vibration recordings from the files that instruments write."""

from ._formats.uff_modes import write_modes
from ._read import read
from ._recording import Recording
from ._responses import read_responses

__all__ = ["Recording", "read", "read_responses", "write_modes"]
