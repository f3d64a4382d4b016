"""The public names: each has its docstring here, and hands the work on."""
