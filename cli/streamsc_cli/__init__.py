"""The command line."""

from streamsc_cli.app import main

__all__ = ["main"]
