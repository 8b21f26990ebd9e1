"""Lossless tiles."""
