"""Learning from one specimen's readings alone."""
