"""CSV files, as `xstt table` writes them and as spreadsheets save them."""
