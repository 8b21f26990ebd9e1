"""What some tests need that Windows, or Wine, lacks."""

import asyncio
import ctypes
import os
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

POSIX = os.name == "posix"


def _has_links():
    with tempfile.TemporaryDirectory() as folder, suppress(OSError):
        Path(folder, "link").symlink_to(folder)
        return Path(folder, "link").is_symlink()
    return False


HAS_LINKS = _has_links()
needs_links = pytest.mark.skipif(not HAS_LINKS, reason="needs symbolic links")
needs_any_name = pytest.mark.skipif(not POSIX, reason="needs file names of any bytes")


def keep_wine_awake():
    """Wine 8 now and then drops the call that wakes an event loop, and Zarr would wait for ever."""
    if POSIX or not hasattr(ctypes.cdll.ntdll, "wine_get_version"):
        return
    select = asyncio.IocpProactor.select
    asyncio.IocpProactor.select = lambda self, timeout=None: select(
        self, 0.02 if timeout is None else min(timeout, 0.02)
    )
