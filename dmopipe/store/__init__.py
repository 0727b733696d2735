"""Internal. The zarr layouts of surveys and cubes, and catalogs that name them."""
