"""Edge weights as the encoder has them, and as a decoder finds them again."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from xstt_codec.evaluation import paths
from xstt_codec.evaluation.rates import at_rates
from xstt_codec.evaluation.scene import Scene
from xstt_codec.kernels.planes import Planes
from xstt_codec.stream.fields import Cursor
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.lossy import transformed
from xstt_codec.transforms.edge_weights import first_weight
from xstt_codec.transforms.lifting import Lifting
from xstt_codec.transforms.steps import DIAG


def decode_ideally(scene: Scene, transform: Lifting, body: bytes) -> Array:
    """Decode with the very weights of the encoder.

    They come from copies made on the way forward. Undoing the encoder's planes would not find them
    again: with the paper's `eps`, rounding in float32 is enough to tip the weights of flat areas.
    """
    state, seen = paths.lossy_planes(scene, Lifting("none", "5/3")), []
    state.mirror()
    for placed in transform.steps:
        seen.append(state.copy())
        placed.apply(state, 1, transform.eps, state)
    recipe, planes = _read(scene, body)
    for placed in reversed(transform.steps):
        placed.apply(planes, -1, transform.eps, seen.pop())
    values = np.rint(planes.merge(np.float64)) + transformed.middle(recipe.low, recipe.high)
    return np.asarray(np.clip(values, recipe.low, recipe.high), scene.mosaic.dtype)


def weight_maps(scene: Scene, wavelet: str) -> Iterator[tuple[float | None, Array]]:
    """The encoder's map, with no rate, and then the decoder's at each rate.

    A map is the share of the falling diagonal in exstt1's first prediction of G2 from G1.
    """
    transform = paths.lossy_transform(scene, "exstt1", wavelet)
    yield None, _weights(transform, paths.lossy_planes(scene, transform))
    code = partial(transformed.encode, scene.mosaic, transform, paths.CODER, scaled=False)
    for bpp, body in at_rates(code, scene.mosaic.size, level=0):
        yield bpp, _weights(transform, _read(scene, body)[1])


def _read(scene: Scene, body: bytes) -> tuple[transformed.Recipe, Planes]:
    """The planes as a decoder has them before the inverse transform."""
    recipe, planes = transformed.read_planes(Cursor(body), scene.mosaic.shape)
    planes.mirror()
    return recipe, planes


def _weights(transform: Lifting, planes: Planes) -> Array:
    """Undo the steps after the first diagonal one, to see the samples that it sees."""
    steps = transform.steps
    first = [placed.step.stencil for placed in steps].index(DIAG)
    for placed in reversed(steps[first + 1 :]):
        placed.apply(planes, -1, transform.eps, planes)
    return first_weight(steps[first].activity(planes, transform.eps))
