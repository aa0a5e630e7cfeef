"""Type aliases shared by all layers."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

type Array = NDArray[Any]
type Operator = Callable[[Array], Array]
type PathLike = str | os.PathLike[str]
