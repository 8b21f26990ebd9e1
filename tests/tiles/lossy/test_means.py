import numpy as np
import pytest

from tests.anatomy import Anatomy
from tests.common import MOSAIC, each_coder, errors
from tests.corpus import each_mosaic, load_mosaic
from tests.raw.cameras import QUAD, XTRANS
from xstt_codec import NoiseModel, archive, decode, encode, info, raw
from xstt_codec.tiles.kinds import Kind

each_sensor = pytest.mark.parametrize("cfa", [QUAD, XTRANS], ids=["quad-Bayer", "X-Trans"])


def exposed(cfa, levels, scene):
    """A mosaic, and each pixel's colour."""
    cell = np.array([list(row) for row in cfa])
    colours = cell[tuple(np.indices(scene.shape) % len(cell))]
    light = np.select([colours == letter for letter in "RGB"], levels) * scene
    return np.random.default_rng(0).poisson(light).astype("u2"), colours


def largest_drift(error, colours):
    return max(abs(error[colours == letter].mean()) for letter in "RGB")


@each_coder
@each_sensor
@pytest.mark.parametrize("loss", [{"rmse": 8}, {"rmse": 25}, {"rmse": 60}, {"bpp": 1}], ids=str)
def test_each_colour_keeps_its_mean(coder, cfa, loss):
    for scene in np.ones((129, 161)), MOSAIC[::2, ::2] / MOSAIC.mean():
        for levels in (180, 360, 115), (20, 45, 12):
            mosaic, colours = (it[1:, 1:] for it in exposed(cfa, levels, scene))
            assert largest_drift(errors(mosaic, encode(mosaic, coder=coder, **loss)), colours) <= 2


@each_sensor
def test_colours_too_faint_to_see_keep_their_means_if_the_cfa_is_known(cfa, tmp_path):
    mosaic, colours = exposed(cfa, (2000, 2006, 2000), MOSAIC[::2, ::2] / MOSAIC.mean())
    frame, options = raw.RawFrame(mosaic, metadata={"cfa": cfa}), {"coder": "rans", "rmse": 60}
    assert largest_drift(errors(mosaic, encode(frame, **options)), colours) <= 2
    archive.create({"a": frame}, tmp_path / "a.zarr", **options)
    assert largest_drift(archive.open(tmp_path / "a.zarr")["a"][...] - 1.0 * mosaic, colours) <= 2


@each_mosaic
def test_real_bayer_frames_need_nothing_that_older_releases_lack(entry):
    crop = load_mosaic(entry)[256:512, 256:512]
    for rmse in (4, 25, 60) if entry["group"] == "bayer" else ():
        assert Kind.PERIODIC not in Anatomy.of(encode(crop, coder="rans", rmse=rmse)).values("kind")


@each_coder
@pytest.mark.parametrize(
    "loss", [{"max_error": 2}, {"rmse": 1}, {"noise": NoiseModel(1, 4, 0, 0.3)}], ids=str
)
def test_loss_that_saves_nothing_is_left_out(coder, loss):
    shifted = np.tile(MOSAIC >> 4, (2, 2)) << 8
    stream = encode(shifted, coder=coder, **loss)
    assert info(stream).lossless or "noise" in loss
    assert np.array_equal(decode(stream), shifted) or len(stream) < 0.99 * len(
        encode(shifted, coder=coder)
    )
