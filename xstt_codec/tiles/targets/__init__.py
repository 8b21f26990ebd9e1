"""Rate control: finding the error that meets `rmse` or `bpp`."""
