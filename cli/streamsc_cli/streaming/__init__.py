"""The parts of `streamsc stream`."""
