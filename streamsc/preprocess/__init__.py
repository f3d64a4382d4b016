"""From raw rows to unit vectors: encoders for strings, scaling, imputation and projection."""
