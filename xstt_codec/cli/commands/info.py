"""`xstt info`"""

import json
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import xstt_codec
from xstt_codec.cli.inputs import STREAMS, find_with_archives, open_stored
from xstt_codec.cli.parameters import Json, StorageOptions, hint_options, option_groups
from xstt_codec.cli.summary import Record, Summary
from xstt_codec.cli.terminal import counted, say, size
from xstt_codec.raw.folders.search import source_suffixes
from xstt_codec.raw.formats import has_signature, is_stream, suffix_of

if TYPE_CHECKING:
    from xstt_codec.archive.read.plain import PlainArray
    from xstt_codec.raw.model.clips import Clip
    from xstt_codec.raw.originals.original import Original


@option_groups(hints=hint_options)
def info(
    sources: Annotated[
        list[str],
        Argument(
            metavar="SRC", help=".xstt files, archives, Zarr arrays, camera files or folders."
        ),
    ],
    hints: dict[str, Any],
    names: Annotated[bool, Option("--names", help="List an archive's frames too.")] = False,
    storage_options: StorageOptions = None,
    as_json: Json = False,
) -> int:
    """Describe .xstt files, archives, Zarr arrays and camera files."""
    suffixes = source_suffixes(dumps="shape" in hints)
    found, archives = find_with_archives(sources, STREAMS | suffixes)
    summary = Summary.of(found)

    def describe_archive(_: str, store: str) -> Record:
        if not isinstance(
            archive := open_stored(store, storage_options), xstt_codec.archive.Archive
        ):
            return _describe_array(archive) | ({"names": archive.names} if names else {})
        from xstt_codec.frames import loss_of

        lacking = [name for name in archive if not archive[name].original]
        lossy = [name for name in archive if not archive[name].lossless]
        listed = {"names": archive.names, "without_original": lacking, "lossy": lossy}
        return {
            "frames": len(archive),
            "lossless": archive.lossless,
            "loss": loss_of([*archive.values()])[1],
            "original": not lacking,
            "originals": len(archive) - len(lacking),
            "bytes": archive.nbytes,
            "stacks": {stack: len(members) for stack, members in archive.stacks.items()},
        } | (listed if names else {})

    def describe_file(_: str, path: Path) -> Record:
        is_source = not is_stream(path) and (
            suffix_of(path).lower() in suffixes or "shape" in hints or has_signature(path)
        )
        return _describe_source(path, hints) if is_source else _describe_stream(path)

    summary.work_through("Reading", found.files, describe_file)
    summary.work_through("Reading", [(store, store) for store in archives], describe_archive)
    if not as_json:
        for position, record in enumerate(summary.files):
            if position:
                say()
            for line in _lines(record):
                say(line)
    return summary.finish(None, as_json)


def _describe_array(plain: "PlainArray") -> Record:
    array, damaged = plain.array, plain.measure()
    return {
        "shape": array.shape,
        "dtype": str(array.dtype),
        "pattern": plain.blank.pattern,
        "bytes": plain.nbytes,
        "bpp": round(8 * plain.nbytes / array.size, 3) if array.size else None,
        "chunks": array.chunks,
        "shards": array.shards,
        **({"missing": len(damaged)} if damaged else {}),
        "lossless": plain.lossless,
        "loss": plain.blank.loss,
        "original": False,
        "metadata": plain.blank.metadata,
    }


def _describe_source(path: Path, hints: dict[str, Any]) -> Record:
    from xstt_codec.raw.reading import Hints, open_clip

    with open_clip(path, Hints.parse(**hints)) as clip:
        return _basics(path, clip) | {"metadata": clip.metadata} | _first_frame(clip)


def _first_frame(clip: "Clip") -> Record:
    own = clip.frame_metadata(0) if clip.frame_metadata and len(clip) else {}
    return {"first_frame": own} if own else {}


def _describe_stream(path: Path) -> Record:
    from xstt_codec.decoding.decoder import StreamDecoder
    from xstt_codec.raw.formats.xstt import clip_of
    from xstt_codec.raw.originals.original import Original

    stream = xstt_codec.info(path)
    with StreamDecoder(path) as decoder:
        clip = clip_of(decoder)
        basics, first_frame = _basics(path, clip), _first_frame(clip)
        original = _original_file(Original.of_stream(decoder)) if stream.original else {}
    return basics | {
        "lossless": stream.lossless,
        "loss": stream.loss,
        "original": stream.original,
        **original,
        "coders": Counter(tile.coder or tile.kind for tile in stream.tiles),
        "transforms": Counter(tile.transform for tile in stream.tiles if tile.transform),
        "metadata": stream.metadata,
        **first_frame,
    }


def _original_file(original: "Original") -> Record:
    known = original.identity()
    described = {"name": known.name, "bytes": known.size, "modified_ns": known.modified_ns}
    return {"restores": described | {"sha256": known.sha256.hex()}}


def _basics(path: Path, clip: "Clip") -> Record:
    nbytes, pixels = path.stat().st_size, math.prod(clip.shape)
    return {
        "shape": clip.shape,
        **({"channel_axis": clip.channel_axis} if clip.channel_axis else {}),
        "dtype": str(clip.dtype),
        "pattern": clip.pattern,
        "bytes": nbytes,
        "bpp": round(8 * nbytes / pixels, 3) if pixels else None,
    }


def _lines(record: Record) -> Iterator[str]:
    yield record["source"]
    for key, value in record.items():
        if key in ("names", "without_original", "lossy"):
            yield from [f"  {key.replace('_', ' ')}"] if value else []
            yield from (f"    {name}" for name in value)
        elif key in ("metadata", "first_frame", "restores", "stacks") and value:
            if value.get("raw_version") and isinstance(value.get("source_tags"), str):
                value = value | {"source_tags": f"{size(len(value['source_tags']))}, for exports"}
            width = max(map(len, value))
            yield f"  {key}"
            for name, item in value.items():
                is_header = name == "fits_header" and isinstance(item, list)
                for at, line in enumerate(item if is_header else [item]):
                    yield f"    {'' if at else name:{width}}  {_text(line)}"
        elif key == "loss":
            from xstt_codec.stream.losses import describe_loss

            if not record["lossless"]:
                yield f"  {key:10}  {describe_loss(value) if value else 'mixed, or not recorded'}"
        elif key != "source" and value != {}:
            yield f"  {'size' if key == 'bytes' else key:10}  {_field(key, value)}"


def _field(key: str, value: Any) -> str:
    if value is None:
        return "not recorded" if key == "pattern" else "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Counter):
        return ", ".join(
            f"{name} ({counted(tiles, 'tile')})" for name, tiles in value.most_common()
        )
    if key in ("shape", "chunks", "shards"):
        return " x ".join(map(str, value))
    return size(value) if key == "bytes" else str(value)


def _text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
