"""Decoding: streams to arrays and frames."""

# Pickles of releases up to 0.2.0 look for these here.
from xstt_codec.decoding.reader import Reader, StreamInfo, decode, info

__all__ = ["Reader", "StreamInfo", "decode", "info"]
