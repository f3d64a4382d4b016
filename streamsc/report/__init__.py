"""Looking at a model: its facts, and the page and summaries that show them."""
