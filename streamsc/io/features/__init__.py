"""Which columns are features, and how batches, arrays and dictionaries become matrices."""
