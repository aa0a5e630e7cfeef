"""The MLP regularizer, classical terms, and densities on a mesh."""
