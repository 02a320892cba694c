"""xarray objects and netCDF files, by the Climate and Forecast (CF) conventions."""
