"""Given the weights: minimisers, draws and intervals, with the work spread over ranks."""
