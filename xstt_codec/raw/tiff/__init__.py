"""The TIFF container, on which DNG and most camera files are built."""
