"""Values of NumPy, pandas and xarray as those of JSON, which metadata is made of."""

from contextlib import suppress
from datetime import timedelta
from math import isnan
from typing import Any

import numpy as np

from xstt_codec.stream import metadata as metadata_format


def plain_value(value: Any) -> Any:
    """A value of NumPy or pandas as one of JSON. A time becomes ISO 8601, and a gap None."""
    if isinstance(value, np.datetime64):
        finest = value.astype("datetime64[us]")
        is_whole = np.isnat(value) or finest == value
        value = finest.item() if is_whole else str(np.datetime_as_string(value))
    elif isinstance(value, np.timedelta64):
        value = value / np.timedelta64(1, "s")
    if isinstance(value, np.float32 | np.float16):
        value = float(str(value))  # 0.1, and not 0.10000000149.
    elif isinstance(value, np.ndarray) and value.ndim == 0:
        return plain_value(value[()])
    elif isinstance(value, np.ndarray | list | tuple):
        return [*map(plain_value, value)]
    elif isinstance(value, np.generic):
        value = value.item()
    if type(value).__name__ in ("NAType", "NaTType") or (type(value) is float and isnan(value)):
        return None
    if isinstance(value, bytes):
        with suppress(UnicodeDecodeError):
            value = value.decode()
    elif isinstance(value, timedelta):
        value = value.total_seconds()
    elif hasattr(value, "isoformat"):
        value = value.isoformat()
    return metadata_format.clean({"value": value})["value"]
