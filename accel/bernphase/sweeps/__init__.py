"""Work over grids of orders, rates and shifts, returned as xarray Datasets."""
