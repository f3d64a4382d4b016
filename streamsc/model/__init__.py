"""The frozen result of a fit, over plain arrays."""
