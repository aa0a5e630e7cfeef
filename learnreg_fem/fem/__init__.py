"""Coefficient spaces, loads, and state and adjoint solves."""
