"""Folders of raw files as checked, resumable Zarr archives, written and read through Dask."""

from xstt_codec.errors import needs_extra

with needs_extra("archive"):
    from xstt_codec.archive.dask_arrays import to_zarr
    from xstt_codec.archive.mending.repair import Repaired, repair
    from xstt_codec.archive.read.archive import Archive, open
    from xstt_codec.archive.read.frames import StoredFrame
    from xstt_codec.archive.write.create import create
    from xstt_codec.archive.write.label import label
    from xstt_codec.archive.write.remove import remove
    from xstt_codec.archive.write.report import Report

__all__ = [
    "Archive",
    "Repaired",
    "Report",
    "StoredFrame",
    "create",
    "label",
    "open",
    "remove",
    "repair",
    "to_zarr",
]
