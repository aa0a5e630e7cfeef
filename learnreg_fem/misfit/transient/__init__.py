"""Readings in time, and the derivatives of their misfit."""
