"""What some tests need that Windows, or Wine, lacks."""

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
