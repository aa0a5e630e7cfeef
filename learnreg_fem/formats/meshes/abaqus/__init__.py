"""Abaqus input files: their syntax, their element types, and the model that they build."""
