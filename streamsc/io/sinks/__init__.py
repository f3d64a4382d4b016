"""Outputs: a file for each kind of format, behind `opener.open_sink`, and folders of parts."""
