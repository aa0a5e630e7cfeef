"""Files to arrays and back: meshes, tables, images and rasters."""
