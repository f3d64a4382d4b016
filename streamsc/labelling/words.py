"""Which word stands at which position of an open vocabulary. Only names depend on this."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable

import numpy as np

from streamsc.engine.engine import Engine
from streamsc.io.convert.keys import plain_key
from streamsc.io.features.spec import FeatureSpec
from streamsc.io.features.vocabulary import position_of
from streamsc.model.fitted import Fitted

# Words that may gather beyond those of the rows that a stream holds.
SPARE = 50_000


class Words:
    """The way back from hashed positions to words. Those that no held row uses are forgotten."""

    def __init__(self) -> None:
        self.known: dict[int, Hashable] = {}
        self._limit = SPARE

    def start(self, features: FeatureSpec) -> Callable[[int], str]:
        """Take over a spec's words, and give the name of any position from now on."""
        self.known.update(features.words or {})
        return self.spec(features).name_of

    def spec(self, features: FeatureSpec) -> FeatureSpec:
        """The features with every word that is known."""
        return (
            features if features.words is None else dataclasses.replace(features, words=self.known)
        )

    def note(
        self,
        features: FeatureSpec,
        records: Iterable[Iterable[Hashable]],
        engine: Engine | None = None,
    ) -> None:
        if features.words is None:
            return
        if engine is not None and len(self.known) > self._limit:
            held = engine.summary.recent.take(slice(None)), engine.summary.sample.rows().values
            used = [rows.indices for rows in held]
            if engine.worker:  # Its events will name words.
                request = engine.worker.request
                used += [request.sample.values.indices, request.recent.values.indices]
            if engine.fitted is not None and engine.fitted.projection.columns is not None:
                used.append(engine.fitted.projection.columns)
            for position in self.known.keys() - set(np.concatenate(used).tolist()):
                del self.known[position]
            self._limit = len(self.known) + SPARE
        for word in (word for record in records for word in record):
            if (position := position_of(word)) not in self.known:
                self.known[position] = plain_key(word)

    def naming(self, features: FeatureSpec, fitted: Fitted) -> FeatureSpec:
        """The features with the words that a model uses."""
        if features.words is None or (columns := fitted.projection.columns) is None:
            return features
        words = {i: self.known[i] for i in columns.tolist() if i in self.known}
        return dataclasses.replace(features, words=words)
