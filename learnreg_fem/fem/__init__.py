"""Coefficient spaces, loads, and state and adjoint solves."""

from learnreg_fem._libraries import require_dolfinx

require_dolfinx()
