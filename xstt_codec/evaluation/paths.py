"""The paper's ways through the codec: the true pattern, no value map, no choices per tile."""

import numpy as np

from xstt_codec import coders
from xstt_codec.evaluation.scene import Scene
from xstt_codec.kernels.planes import Planes
from xstt_codec.stream.fields import Cursor
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.lossy import transformed
from xstt_codec.transforms.lifting import Lifting
from xstt_codec.transforms.steps import pick_wavelet

# Each edge-aware transform, and the one that it extends.
BASES = {"exstt1": "xstt1", "exstt2": "xstt2", "wwsst": "wsst"}
CODER = "jpeg2000"
_WAVELET_LEVELS = 5
# The paper asks only that it be "extremely small".
_PAPER_EPS = 1e-6


def lossless_planes(scene: Scene, name: str) -> tuple[Lifting, Planes]:
    transform = Lifting(name, pick_wavelet(name, None, "5/3"), scene.red)
    planes = Planes.split(scene.mosaic)
    transform.forward(planes)
    return transform, planes


def lossless_bpp(scene: Scene, name: str) -> float:
    _, planes = lossless_planes(scene, name)
    return (
        8 * len(coders.plane_coder(CODER).encode(planes, [_WAVELET_LEVELS] * 4)) / scene.mosaic.size
    )


def lossy_transform(scene: Scene, name: str, wavelet: str = "9/7") -> Lifting:
    return Lifting(name, pick_wavelet(name, None, wavelet), scene.red, _PAPER_EPS)


def lossy_planes(scene: Scene, transform: Lifting) -> Planes:
    middle = transformed.middle(int(scene.mosaic.min()), int(scene.mosaic.max()))
    planes = transformed.real_planes(scene.mosaic, middle)
    transform.forward(planes)
    return planes


def decode(scene: Scene, body: bytes) -> Array:
    decoded = np.empty_like(scene.mosaic)
    transformed.decode(Cursor(body), decoded)
    return decoded


def green_difference(scene: Scene, name: str, wavelet: str) -> Array:
    """Dg, from the lossless transform for 5/3 and from the lossy one for 9/7."""
    if wavelet == "5/3":
        transform, planes = lossless_planes(scene, name)
    else:
        transform = lossy_transform(scene, name)
        planes = lossy_planes(scene, transform)
    return planes[transform.outputs[1]].astype(np.float64)


def energy_change(before: Array, after: Array) -> float:
    """In percent. A plane that is zero stays zero under any weights."""
    energy = np.mean(before**2)
    return float(100 * (np.mean(after**2) / energy - 1)) if energy else 0.0
