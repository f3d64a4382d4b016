"""The reader of dictionaries that suits a spec: by key, as words, or as a table."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamsc.arrays import Matrix
from streamsc.io.features import vocabulary
from streamsc.io.features.records import BATCH_RECORDS, Record, RecordReader, items_of, number_of
from streamsc.io.features.spec import FeatureSpec


def reader_for(spec: FeatureSpec, *, quiet: bool = False) -> RecordReader:
    kind = _Words if spec.words is not None else _Nested if spec.nested else RecordReader
    return kind(spec, quiet=quiet)


class _Nested(RecordReader):
    def _prepare(self) -> None:
        """There are no keys to find places for."""

    def row(self, x: Record) -> Matrix:
        return self._rows([dict(items_of(x))])

    def matrices(self, records: Sequence[Record]) -> Iterator[Matrix]:
        for start in range(0, len(records), BATCH_RECORDS):
            yield self._rows(records[start : start + BATCH_RECORDS])

    def _rows(self, records: Sequence[Record]) -> Matrix:
        from streamsc.io.features.tables import matrix_of
        from streamsc.io.sources.objects import record_batch

        return matrix_of(self.spec, record_batch(records))


class _Words(_Nested):
    def _rows(self, records: Sequence[Record]) -> Matrix:
        from scipy import sparse

        left, ends, cells = dict(self.spec.left), [0], []
        for record in records:
            own: dict[int, float] = {}
            for word, value in items_of(record):
                if not left or str(word) not in left:
                    position = vocabulary.position_of(word)
                    own[position] = own.get(position, 0) + number_of(word, value)
            cells += sorted(own.items())
            ends.append(len(cells))
        positions, values = np.array(cells, float).reshape(-1, 2).T
        return sparse.csr_array(
            (values.copy(), positions.astype(np.int64), ends), (len(records), self.width)
        )
