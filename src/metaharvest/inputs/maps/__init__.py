"""Maps of patches: GeoJSON, GeoPackages and shapefiles, and the measures of their outlines."""
