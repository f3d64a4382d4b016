"""The one input layer and the one output layer: sources, features and sinks."""
