"""The pictures: small tiles, and what they are drawn from."""
