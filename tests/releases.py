"""For tests of what the oldest libraries that we support cannot do themselves."""

import re
from importlib.metadata import version


def release_of(package):
    """The installed version, as numbers to compare with a tuple."""
    return tuple(map(int, re.findall(r"\d+", version(package))[:3]))
