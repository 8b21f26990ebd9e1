"""Streams to arrays and frames."""

from xstt_codec.decoding.reader import Reader, StreamInfo, decode, info

__all__ = ["Reader", "StreamInfo", "decode", "info"]
