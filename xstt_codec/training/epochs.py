"""A number that worker processes share with the one that started them."""

import ctypes
import multiprocessing
from multiprocessing.context import get_spawning_popen
from typing import Any


class SharedNumber:
    """A forked or spawned process sees each later `cell.value`. Any other copy is on its own."""

    def __init__(self, value: int = 0, cell: Any = None) -> None:
        self.cell = multiprocessing.RawValue(ctypes.c_int64, value) if cell is None else cell

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedNumber, (self.cell.value, self.cell if get_spawning_popen() else None)
