"""The patch energy: a network that looks at patches of a regular lattice."""
