"""Meshes: making, reading, describing, refining, writing and drawing."""

from learnreg_fem.formats.meshes.read import read_arrays
from learnreg_fem.mesh.describe import describe_mesh
from learnreg_fem.mesh.drawing import Sketch, draw_field, sketch
from learnreg_fem.mesh.read import read_mesh
from learnreg_fem.mesh.refinement import refine
from learnreg_fem.mesh.shapes import Electrodes, disc, polygon, rectangle
from learnreg_fem.mesh.write import write_vtu

__all__ = [
    "Electrodes",
    "Sketch",
    "describe_mesh",
    "disc",
    "draw_field",
    "polygon",
    "read_arrays",
    "read_mesh",
    "rectangle",
    "refine",
    "sketch",
    "write_vtu",
]
