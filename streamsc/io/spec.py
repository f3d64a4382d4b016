"""Pickles of format version 1 name this module."""

from streamsc.io.features.spec import FeatureSpec

__all__ = ["FeatureSpec"]
