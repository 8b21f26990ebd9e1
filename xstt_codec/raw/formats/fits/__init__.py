"""FITS files. astropy parses and writes their headers, and expands compressed images."""
