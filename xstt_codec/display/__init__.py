"""Frames for people to look at: in a notebook, and in a gallery."""
