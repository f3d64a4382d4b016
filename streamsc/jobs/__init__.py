"""From a source to a sink, with checkpoints. A job reports to a `Listener`, and prints nothing."""
