"""Fitting and labelling on Dask's workers, and labelling with a finished Model on Spark's."""
