"""Fitting and labelling on Dask's and Spark's workers."""
