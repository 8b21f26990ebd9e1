"""Mosaics saved as TIFF."""
