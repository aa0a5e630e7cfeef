"""The Gaussian regularizer of Matérn type."""
