"""Drawing fields that look like the examples and fit the readings, with a patch energy."""
