"""Graphs over a sample: neighbours, spectra, layouts, cuts, and matching partitions."""
