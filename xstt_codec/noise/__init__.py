"""A sensor's noise: the model, and measuring it."""

# Pickles from release 0.1.0 look for the class here.
from xstt_codec.noise.model import NoiseModel

__all__ = ["NoiseModel"]
