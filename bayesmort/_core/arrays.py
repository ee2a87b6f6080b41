"""The type of the plain arrays that numerical cores take and return."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
