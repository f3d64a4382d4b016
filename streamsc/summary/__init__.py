"""All that is kept of rows. It is bounded, and what is kept of several parts merges exactly."""
