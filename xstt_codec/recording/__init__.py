"""Streams that grow frame by frame, and what a crash leaves of them."""
