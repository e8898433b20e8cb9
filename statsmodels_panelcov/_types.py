"""Type aliases shared by every layer."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

#: Fitted statsmodels results, wrapped or not. statsmodels ships no types.
Results: TypeAlias = Any
#: Clusters, units or time as users give them: names, a formula, a Series, a DataFrame or arrays.
Spec: TypeAlias = Any
#: A labelled DataFrame for pandas and formula models, else an array.
Matrix: TypeAlias = Any
