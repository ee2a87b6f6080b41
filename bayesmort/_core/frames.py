"""What differs between pandas 2.2 and later versions."""

import numpy as np
import pandas as pd

# Text held by Arrow, with NaN for a blank: what pandas 3 calls "str".
TEXT = (
    pd.StringDtype("pyarrow_numpy")
    if pd.__version__.startswith("2.2")
    else pd.StringDtype("pyarrow", na_value=np.nan)
)
