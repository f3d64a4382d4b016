"""The only mutable part: samples, the drift monitor, ids and the current model."""
