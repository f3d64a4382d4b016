"""Coders: the rules that assign a row to a cluster, as tables and the kernels that read them."""
