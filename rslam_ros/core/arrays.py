"""Array types shared by the annotations."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
