"""Arrow, NumPy and text values, and the names of columns."""
