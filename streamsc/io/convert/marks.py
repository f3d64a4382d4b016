"""Arrow metadata by which a source tells later stages what the types cannot."""

import pyarrow as pa

# On a schema: the input had no column names, so features go by position.
BARE = b"streamsc.bare"
# BARE's values: one vector column that stands for an array, or a text file without a header.
ARRAY, HEADERLESS = b"array", b"headerless"
# On a schema: what was taken from a file, and the same if the user may well have meant otherwise.
TAKEN, DOUBT = b"streamsc.taken", b"streamsc.doubt"
# On a field: untyped cells of a text file. The value is the decimal mark (see `numbers`).
TEXT = b"streamsc.text"
# On a field: each cell is JSON text, because the values have no one Arrow type.
JSON = b"streamsc.json"
# On a field: the frame's own name for the column, as JSON, where that is not a string.
KEY = b"streamsc.key"
# On a field: a member of a struct or an object, named parent.member.
INNER = b"streamsc.inner"
# On a field: the value comes from a hive folder's name.
PARTITION = b"streamsc.partition"


def mark(owner: pa.Schema | pa.Field, key: bytes) -> bytes | None:
    """The value of one mark, or None where it is absent."""
    return (owner.metadata or {}).get(key)
