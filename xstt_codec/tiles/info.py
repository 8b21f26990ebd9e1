"""Tile info: what a tile used, read from its first fields without decoding a pixel."""

from dataclasses import dataclass

from xstt_codec import coders
from xstt_codec.stream.fields import Bytes, Cursor
from xstt_codec.stream.layout import MAX_TILE_SIDE
from xstt_codec.tiles import floats, kinds
from xstt_codec.tiles.exact import pipeline
from xstt_codec.tiles.kinds import Kind
from xstt_codec.tiles.lossy import rounded, transformed
from xstt_codec.tiles.lossy.masks import Mask
from xstt_codec.tiles.lossy.means import SiteShifts


@dataclass(frozen=True)
class TileInfo:
    """One tile of a stream. Tiny frames share a tile, and `frame` is then the first of them.

    `kind` is "constant", "stored", "lossless" or "lossy". The first two use no coder.
    `value_map` is "none", "shared" or "per-site".
    """

    frame: int
    y: int
    x: int
    height: int
    width: int
    nbytes: int
    kind: str
    coder: str | None = None
    transform: str | None = None
    wavelet: str | None = None
    value_map: str | None = None


def describe(body: Bytes, within: Kind | None = None) -> dict[str, str | None]:
    """The fields of `TileInfo` from `kind` on."""
    kind = _innermost(cursor := Cursor(body), within)
    if kind == Kind.RANKED:
        floats.read_table(cursor)
        return describe(cursor.rest(), kind)
    if kind == Kind.SPLIT:
        parts = [describe(it, kind) for squeezed, it in kinds.read_split(cursor) if not squeezed]
        return max(parts, key=len, default={}) | {"kind": "lossless"}
    if kind == Kind.PERIODIC:
        SiteShifts.read(cursor)
        return describe(cursor.rest(), kind)
    if kind == Kind.WIDE:
        _, table, *halves = kinds.read_wide(cursor)
        fields = max((describe(half, kind) for half in reversed(halves)), key=len)
        return fields | {"kind": "lossless"} | ({"value_map": "shared"} if len(table) else {})
    if kind in (Kind.CONSTANT, Kind.STORED):
        return {"kind": kind.name.lower()}
    if kind == Kind.ROUNDED:
        coder = coders.MODULES[rounded.Recipe.read(cursor).coder]
        return {"kind": "lossy", "coder": coder, "transform": "none", "value_map": "none"}
    if kind == Kind.SHIFTED:
        cursor.sints(4, 2**32)
    recipe = (pipeline if kind == Kind.LOSSLESS else transformed).Recipe.read(cursor)
    return {
        "kind": "lossless" if kind == Kind.LOSSLESS else "lossy",
        "coder": coders.MODULES[recipe.coder],
        "transform": recipe.transform.name,
        "wavelet": recipe.transform.wavelet,
        "value_map": recipe.value_map.kind if isinstance(recipe, pipeline.Recipe) else "none",
    }


def is_lossy(body: Bytes) -> bool:
    return _innermost(Cursor(body), None) in kinds.LOSSY_KINDS


def _innermost(cursor: Cursor, within: Kind | None) -> Kind:
    """The first kind that does more than to put another tile in its place."""
    while True:
        within = kinds.read_kind(cursor, within)
        if within == Kind.PADDED:
            kinds.read_padded(cursor, (MAX_TILE_SIDE, MAX_TILE_SIDE))
        elif within == Kind.MASKED:
            Mask.read(cursor)
        elif within in kinds.ARRANGEMENTS:
            kinds.ARRANGEMENTS[within].read(cursor)
        else:
            return within
