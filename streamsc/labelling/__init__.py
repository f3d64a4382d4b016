"""What every front holds: a fit with its features, or an engine with its features."""
