"""Training the judge: labelled tasks, their trees, and the forest that is fitted to them."""
