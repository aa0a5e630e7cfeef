"""Values given by position: formulas, and tables matched to the mesh."""
