"""What differs between pandas 2.2 and later versions."""

from typing import Any

import numpy as np
import pandas as pd

# Text held by Arrow, with NaN for a blank: what pandas 3 calls "str".
TEXT = (
    pd.StringDtype("pyarrow_numpy")
    if pd.__version__.startswith("2.2")
    else pd.StringDtype("pyarrow", na_value=np.nan)
)


def fully_match(texts: Any, pattern: str) -> Any:
    """Tell which texts are wholly a pattern. pandas 2.2 anchors only its outer alternatives.

    Examples
    --------
    >>> fully_match(pd.Series(["a", "ab"], dtype=TEXT), "a|b").tolist()
    [True, False]
    """
    return texts.str.fullmatch(f"(?:{pattern})")
