"""Mesh files: reading, describing, refining, writing and drawing."""

from learnreg_fem.fem.meshes.describe import describe_mesh
from learnreg_fem.fem.meshes.read import read_mesh
from learnreg_fem.fem.meshes.refinement import refine

__all__ = ["describe_mesh", "read_mesh", "refine"]
