"""Where statsmodels keeps the record of which rows a model was fitted on."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..structure.sample import Origin, Sample, as_frame, compose

#: The attribute of `model.data` that holds (length, positions) for `from_formula(subset=...)`.
SUBSET = "_panelcov_subset"


def sample_of(model: Any) -> Sample:
    """Describe the rows of `model.data`."""
    data = getattr(model, "data", None)
    origins = [Origin(len(model.endog if data is None else data.endog), None)]
    missing = getattr(data, "missing_row_idx", ())
    if len(missing):
        kept = np.ones(origins[0].length + len(missing), bool)
        kept[missing] = False
        origins.append(Origin(len(kept), np.flatnonzero(kept)))
    if getattr(data, SUBSET, None) is not None:
        length, chosen = getattr(data, SUBSET)
        origins.append(Origin(length, compose(chosen, origins[-1].rows)))
    own = [getattr(data, name, None) for name in ("orig_endog", "orig_exog")]
    variables = [v for v in own if isinstance(v, pd.Series | pd.DataFrame)]
    frame = getattr(data, "frame", None)
    return Sample(
        tuple(origins),
        index=variables[-1].index if variables else None,
        frames=() if frame is None else (as_frame(frame),),
        own=tuple(variables),
    )


def shallow_copy(original: Any) -> Any:
    """Copy an object's attributes. `copy.copy` would make statsmodels evaluate formulas again."""
    twin = object.__new__(type(original))
    twin.__dict__.update(original.__dict__)
    return twin
