"""Observations, noise and nuisance terms, and the pyadjoint block."""
