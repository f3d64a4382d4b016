"""Inputs as record batches: a file for each format, behind `opener.open_source`."""
