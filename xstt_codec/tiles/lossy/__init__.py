"""Lossy tiles at a given error: transformed for JPEG 2000, or rounded for `rans`."""
