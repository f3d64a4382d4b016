"""From a sample to a model: project, represent, cut, compile the coder, calibrate."""
