"""Export to Zarr in its default codec, which any Zarr library reads without this package."""
