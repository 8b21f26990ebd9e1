"""Machine numbers for kernels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

# Numba widens all integer arithmetic to 64 bits. These casts wrap a result and narrow it again,
# which lets a vector instruction take more pixels.
Cast = Callable[[Any], int]
i16 = cast("Cast", np.int16)
i32 = cast("Cast", np.int32)
i64 = cast("Cast", np.int64)
u16 = cast("Cast", np.uint16)
u32 = cast("Cast", np.uint32)
u64 = cast("Cast", np.uint64)
f32 = cast("Callable[[Any], float]", np.float32)
