"""Tables as the summaries of `fit` and `limits` print them."""

from typing import Any

import numpy as np
import pandas as pd

from fishweb._core.text import text_table


def frame_as_text(frame: Any) -> str:
    def cells(column: pd.Series) -> Any:
        if not pd.api.types.is_numeric_dtype(column):
            return column
        return ["" if np.isnan(cell) else f"{cell:#.3g}".rstrip(".") for cell in column]

    return text_table({name: cells(column) for name, column in frame.items()}, most_rows=len(frame))
