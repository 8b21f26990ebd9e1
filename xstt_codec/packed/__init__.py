"""Packed planes: a mosaic as four channels, which is how machine learning holds it."""
