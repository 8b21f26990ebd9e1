"""Folders of raw files as checked, resumable Zarr archives, written and read through Dask."""

from xstt_codec.errors import needs_extra

with needs_extra("archive"):
    from xstt_codec.archive.creating import Report, create
    from xstt_codec.archive.dask_arrays import to_zarr
    from xstt_codec.archive.frames import StoredFrame
    from xstt_codec.archive.reading import Archive, open

__all__ = ["Archive", "Report", "StoredFrame", "create", "open", "to_zarr"]
