"""The reader of dictionaries that suits a spec: by key, as words, or as a table."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamsc.arrays import Matrix
from streamsc.io.convert.columns import folded
from streamsc.io.features import vocabulary
from streamsc.io.features.cells import cell_of
from streamsc.io.features.records import BATCH_RECORDS, Record, RecordReader, items_of, number_of
from streamsc.io.features.spec import FeatureSpec
from streamsc.records import Records


def reader_for(spec: FeatureSpec, *, quiet: bool = False) -> RecordReader:
    kind = _Words if spec.words is not None else _Nested if spec.nested else RecordReader
    return (_Mixed if spec.kinds and not spec.nested else kind)(spec, quiet=quiet)


class _Mixed(RecordReader):
    """Numbers as the plain reader takes them, and strings beside them."""

    def _prepare(self) -> None:
        super()._prepare()
        spec, places = self.spec, {name: j for j, name in enumerate(self.spec.fields.strings)}
        pairs = zip(spec.labels or spec.columns, spec.columns, strict=True)
        self._strings = {key: places[name] for key, name in pairs if name in places}
        self._loose_strings = {folded(name): j for name, j in places.items()}
        self._blank = spec.blank(1).strings

    def row(self, x: Record) -> Matrix:
        fields, known, has_strings = self.spec.fields, False, False
        numbers, strings = np.zeros((1, len(fields.numbers))), self._blank.copy()
        for key, value in items_of(x):
            j = self._strings.get(key)
            if j is None and key not in self._places and str(key) not in self._left:
                j = self._loose_strings.get(folded(str(key)))
            if j is None:
                known |= self._put(numbers[0], key, value)
            else:
                strings[0, j], has_strings = cell_of(value, fields.kinds[j]), True
        if known and not has_strings:
            self.warn_once(self.spec.about_absent(fields.strings))
        elif x and not has_strings:
            numbers[:] = np.nan
        return Records(fields, numbers, strings)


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
            weights: dict[int, float] = {}
            for word, value in items_of(record):
                if not left or str(word) not in left:
                    position = vocabulary.position_of(word)
                    weights[position] = weights.get(position, 0) + number_of(word, value)
            cells += sorted(weights.items())
            ends.append(len(cells))
        positions, values = np.array(cells, float).reshape(-1, 2).T
        return sparse.csr_array(
            (values.copy(), positions.astype(np.int64), ends), (len(records), self.width)
        )
