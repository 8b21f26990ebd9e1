"""Decoding: streams to arrays and frames."""

from xstt_codec import former_names

former_names.serve_from(__name__)
