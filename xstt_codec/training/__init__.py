"""Raw frames as the input of a neural network. It imports no framework."""

from xstt_codec.training.crops import Crops
from xstt_codec.training.planes import from_planes, to_planes

__all__ = ["Crops", "from_planes", "to_planes"]
