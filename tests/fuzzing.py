"""Text files with known rows, and what must hold however they are spoilt.

`python tests/fuzzing.py SECONDS` goes on for longer than the tests do.
"""

import csv
import io
import itertools
import json
import random
import sys
import time
import warnings
from unittest import mock

import numpy as np

from streamsc import StreamscError
from streamsc.io.convert.schemas import concatenated
from streamsc.io.features.matrices import with_matrices
from streamsc.io.features.peeking import peek_features
from streamsc.io.sources import decoding, formats
from streamsc.io.sources.byte_stream import ByteStream
from streamsc.io.sources.options import ReadOptions

STRAYS = ['"', '"a', 'a"', '12"', '""', "'", "#", '"""', 'a"b', "é", "\\", '"x"y', "[", "{"]
PROSE = ["one\ntwo", 'a "b"\n\nc', "a, b\nc, d; e\tf", "in 2020\nand 7", "\n", '"']
JUNK = [*(bytes([byte]) for byte in b'"\n\r, \t;:[]{}\0\xff#-'), b"e9"]


def document(rng):
    """A name, its bytes, and the first number of each row, which is that row's alone."""
    n, width = rng.randint(14, 40), rng.randint(3, 6)
    rows = [[i + 0.5] + [rng.randint(-99, 99) / 8 + 0.01 for _ in range(width)] for i in range(n)]
    kind = rng.choice(["strays", "quoted", "word2vec", "jsonl", "libsvm"])
    end = rng.choice(["\n", "\r\n"])
    words = [
        rng.choice(PROSE if kind == "quoted" else STRAYS) if rng.random() < 0.15 else f"w{i}"
        for i in range(n)
    ]
    if kind == "jsonl":
        lines = [
            json.dumps({"w": word, "d": {"v": row}}) for word, row in zip(words, rows, strict=True)
        ]
    elif kind == "libsvm":
        lines = [" ".join(["1", *(f"{j}:{value}" for j, value in enumerate(row))]) for row in rows]
    elif kind == "word2vec":
        lines = [
            f"{n} {width + 1}",
            *(" ".join(map(str, [w, *row])) for w, row in zip(words, rows, strict=True)),
        ]
    else:
        place = rng.choice([0, 2, width + 1])
        mark = rng.choice(",;\t|" if kind == "quoted" else ",;\t| ")
        table = [[*row[:place], word, *row[place:]] for word, row in zip(words, rows, strict=True)]
        table = [[f"c{j}" for j in range(width + 2)]] * rng.randint(0, 1) + table
        lines = [mark.join(map(str, row)) for row in table]
        if kind == "quoted":
            csv.writer(out := io.StringIO(), delimiter=mark, lineterminator="\n").writerows(table)
            lines = [out.getvalue()[:-1]]
    return kind, (end.join(lines) + end * rng.randint(0, 1)).encode(), [row[0] for row in rows]


def read(data, chunk):
    """The features, or None after a clear error; and whether there was a warning."""
    with (
        warnings.catch_warnings(record=True) as said,
        mock.patch.object(decoding, "CHUNK_BYTES", chunk),
    ):
        warnings.simplefilter("always")
        try:
            batches = list(formats.read_stream(ByteStream(io.BytesIO(data)), "in", ReadOptions()))
            spec, _ = peek_features([concatenated(batches)] if batches else [])
            parts = [rows for _, rows in with_matrices(batches, spec)]
        except StreamscError:
            return None, False
    dense = [own if isinstance(own, np.ndarray) else own[:, :9].toarray() for own in parts]
    return np.vstack(dense), bool(said)


def check(seed):
    rng = random.Random(seed)
    kind, data, firsts = document(rng)
    chunk = rng.choice([37, 200, 1 << 20])
    rows, warned = read(data, chunk)
    # A stray that ends the file may as well be a file that is cut short.
    refusable = kind == "strays" and b'"' in data.splitlines()[-1]
    assert refusable if rows is None else rows[:, 0].tolist() == firsts, (seed, data)
    assert not warned or kind == "strays", (seed, data)

    spoilt, touched = data.splitlines(keepends=True), rng.randint(1, 3)
    for _ in range(touched):
        line = rng.randrange(len(spoilt))
        at = rng.randrange(max(len(spoilt[line]) - 1, 1))
        spoilt[line] = spoilt[line][:at] + rng.choice(JUNK) + spoilt[line][at + rng.randint(0, 1) :]
    rows, warned = read(data := b"".join(spoilt), chunk)
    # A spoilt first line may pass for a title or a header, and any line for a comment.
    assert rows is None or warned or len(rows) >= len(firsts) - touched, (seed, data)


if __name__ == "__main__":
    deadline, first = time.monotonic() + float(sys.argv[1]), random.randrange(10**9)
    for seed in itertools.count(first):
        check(seed)
        if time.monotonic() > deadline:
            print(f"{seed - first:,} files from seed {first}, each whole and spoilt")
            break
