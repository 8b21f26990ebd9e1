"""Spectral-spatial transforms of a Bayer mosaic, on their own."""

from xstt_codec.transforms.api import NAMES, forward, inverse

__all__ = ["NAMES", "forward", "inverse"]
