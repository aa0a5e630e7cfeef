"""Plane shapes in triangles, for those who have no mesh."""

from learnreg_fem.mesh.shapes.figures import Electrodes, disc, polygon, rectangle

__all__ = ["Electrodes", "disc", "polygon", "rectangle"]
