"""What each cluster is, in words and figures that a reader can check against its rows."""
