"""The frozen result of a fit, over plain arrays, and its stored form."""
