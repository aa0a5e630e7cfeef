"""One parser for each file format. They run on one rank and return plain arrays."""
