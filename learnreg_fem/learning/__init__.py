"""Finding a regularizer's weights."""
