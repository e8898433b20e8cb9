"""Type aliases shared by every layer."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# numpy's stubs lose track of float precision, so `Floats` leaves the element type open.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

#: Fitted statsmodels results, wrapped or not. statsmodels ships no types.
Results: TypeAlias = Any
#: Clusters, units or time as users give them: names, a formula, a Series, a DataFrame or arrays.
Spec: TypeAlias = Any
#: A labelled DataFrame for pandas and formula models, else an array.
Matrix: TypeAlias = Any
