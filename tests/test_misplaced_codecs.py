"""A codec in the wrong Zarr format, or under the wrong keyword."""

import pytest
import zarr

from xstt_codec import XSTT, XSTTCodec


@pytest.mark.parametrize(
    ("zarr_format", "keywords", "advice"),
    [
        (3, {"compressors": XSTT()}, "serializer=xstt_codec.XSTTCodec"),
        (3, {"compressors": [XSTT()]}, "serializer=xstt_codec.XSTTCodec"),
        (3, {"serializer": XSTT()}, "serializer=xstt_codec.XSTTCodec"),
        (3, {"filters": [XSTT()]}, "serializer=xstt_codec.XSTTCodec"),
        (3, {"compressors": XSTTCodec()}, "for serializer="),
        (2, {"compressors": XSTTCodec()}, r"compressors=xstt_codec.XSTT\("),
        (2, {"filters": [XSTTCodec()]}, r"compressors=xstt_codec.XSTT\("),
    ],
)
def test_the_error_leads_to_the_right_class(zarr_format, keywords, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        zarr.create_array({}, shape=(8, 8), dtype="u2", zarr_format=zarr_format, **keywords)
