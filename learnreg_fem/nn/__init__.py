"""The NumPy MLP and its derivatives."""
