"""Inner solvers, the hypergradient, outer methods, checkpoints, and spreading tasks over ranks."""
