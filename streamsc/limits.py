"""Sizes beyond which streamsc refuses at once, instead of running out of memory later."""

# Dense features per row: a sample of 4,000 such rows takes 3.2 GB.
MAX_WIDTH = 100_000
# Columns of a table: the features, and as many others again.
MAX_COLUMNS = 2 * MAX_WIDTH
# Columns of a sparse matrix. Only those that the sample uses cost memory.
MAX_SPARSE_WIDTH = 2**31 - 1
# Rows in a sample. Building a graph takes time in proportion to the square of this.
MAX_SAMPLE = 200_000
# Clusters. The spectral step holds several p × k matrices.
MAX_CLUSTERS = 2_000
# Rows for a solver whose coefficients are dense: one p × p matrix of these takes 1.2 GB.
MAX_DENSE_SAMPLE = 12_000
# Characters of a text, and of a category, and tokens of a row, that are read. The others are cut.
MAX_TEXT_CHARS, MAX_CATEGORY_CHARS, MAX_TOKENS = 5_000, 200, 1_000
# Characters that are kept of a text that only describes its row.
MAX_CAPTION_CHARS = 300
# Bytes in one record of a text file.
MAX_LINE_BYTES = 64 << 20
# Bytes in a batch whose few stored values may each stand for many rows.
MAX_BATCH_BYTES = 64 << 20
# The share of the memory for a piece of an input that can only be read whole.
MAX_MEMORY_SHARE = 0.5
# Values in one JSON record: a few of the widest vectors. Parsed, each takes up to 100 bytes.
MAX_JSON_VALUES = 2_000_000
# Levels of brackets in one JSON value.
MAX_NESTING = 64
# Unpacked bytes in a stored model or checkpoint.
MAX_STORED_BYTES = 8 << 30
