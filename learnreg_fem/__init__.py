"""Regularizers for PDE coefficient identification, learned from examples."""

__version__ = "0.1.0"
