"""The Laplace approximation: a Gaussian prior, and readings taken as linear in the unknowns."""
