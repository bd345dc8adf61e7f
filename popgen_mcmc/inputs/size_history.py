"""A population's size through time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class SizeHistory:
    """Diploid size `sizes[k]` holds from `starts[k]` generations ago; `starts[0]` is 0."""

    starts: NDArray[np.float64]
    sizes: NDArray[np.float64]
