"""Stores: a local folder or an fsspec URL, with its faults and its lock."""
