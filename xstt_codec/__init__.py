"""Lossless and lossy compression of raw camera mosaics.

The public API is `__all__` here and in `transforms`, `raw`, `archive`, `training`, `evaluation`
and `simulate`. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import xstt_plugins
from xstt_codec import former_names
from xstt_codec.errors import CorruptDataError, XSTTError

if TYPE_CHECKING:
    from xstt_codec import archive as archive
    from xstt_codec import evaluation as evaluation
    from xstt_codec import raw as raw
    from xstt_codec import training as training
    from xstt_codec import transforms as transforms
    from xstt_codec.chunking import zarr_options
    from xstt_codec.decoding.files import open as open
    from xstt_codec.decoding.reader import Reader, StreamInfo, decode, info
    from xstt_codec.encoding import encode
    from xstt_codec.estimating.estimate import Estimate, estimate
    from xstt_codec.frames import Frame
    from xstt_codec.migrating import migrate_zarr as migrate_zarr
    from xstt_codec.noise import NoiseModel
    from xstt_codec.noise.estimation import estimate_noise
    from xstt_codec.numcodecs_codec import XSTT as XSTT
    from xstt_codec.precompiling import precompile
    from xstt_codec.recording.recovery import Recovered, recover
    from xstt_codec.recording.writer import Writer
    from xstt_codec.verifying import Verdict, verify_against
    from xstt_codec.zarr_codec import XSTTCodec as XSTTCodec

__version__ = "0.3.0"

# XSTT, XSTTCodec, migrate_zarr and open are public too. They are left out so that `import *` needs
# no extra, and hides no built-in.
__all__ = [
    "CorruptDataError",
    "Estimate",
    "Frame",
    "NoiseModel",
    "Reader",
    "Recovered",
    "StreamInfo",
    "Verdict",
    "Writer",
    "XSTTError",
    "decode",
    "encode",
    "estimate",
    "estimate_noise",
    "info",
    "precompile",
    "recover",
    "verify_against",
    "zarr_options",
]

# Names load on first use, so that importing the package costs neither NumPy nor Numba.
_HOMES = {
    "Estimate": "estimating.estimate",
    "Frame": "frames",
    "NoiseModel": "noise",
    "Reader": "decoding.reader",
    "Recovered": "recording.recovery",
    "StreamInfo": "decoding.reader",
    "Verdict": "verifying",
    "Writer": "recording.writer",
    "XSTT": "numcodecs_codec",
    "XSTTCodec": "zarr_codec",
    "decode": "decoding.reader",
    "encode": "encoding",
    "estimate": "estimating.estimate",
    "estimate_noise": "noise.estimation",
    "info": "decoding.reader",
    "migrate_zarr": "migrating",
    "open": "decoding.files",
    "precompile": "precompiling",
    "recover": "recording.recovery",
    "verify_against": "verifying",
    "zarr_options": "chunking",
}
_PACKAGES = ("archive", "evaluation", "raw", "training", "transforms")


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "open"})


former_names.install()
xstt_plugins.install()  # For interpreters that did not run the start-up hook.
