"""A result as an xarray Dataset: loading it, its columns, selecting and unstacking."""
