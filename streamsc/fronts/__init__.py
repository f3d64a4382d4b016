"""Thin fronts that join the input layer to the model and the engine."""
