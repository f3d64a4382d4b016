"""From a finite input to a Labeller: draw a sample in one pass, and fit it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from streamsc import limits
from streamsc.arrays import Matrix, is_sparse
from streamsc.errors import InputError, SettingError, warn
from streamsc.fitting.constraints import Constraints
from streamsc.fitting.diagnostics import about_cells
from streamsc.fitting.fit import rows_wanted, sample_size
from streamsc.fitting.refit import refit
from streamsc.io.features.extras import Extras, Part
from streamsc.io.features.spec import FeatureSpec
from streamsc.labelling.labeller import Labeller
from streamsc.model.fitted import Fitted
from streamsc.pools import fitting_context
from streamsc.preprocess.missing import completed
from streamsc.preprocess.sentences import Sentences
from streamsc.preprocess.tokens import are_log_lines
from streamsc.records import TEXT
from streamsc.settings import Settings
from streamsc.summary.hinted import HintedRows
from streamsc.summary.rows import Rows
from streamsc.summary.summary import Scores
from streamsc.summary.uniform import UniformSample
from streamsc.words import about_losses

# Dense values that may be held in case a larger sample is wanted, which is 256 MB.
SPARE_VALUES = 1 << 25
# With no count given, the fit is repeated if the count found wants a sample this much larger.
GROWTH = 2
# A column is blamed for skipped rows if this share of them lack it, and most columns are fuller.
MOSTLY = 0.7


@dataclasses.dataclass(eq=False)
class Drawn:
    """The summary of a finite input: a sample, its features, and the number of all rows.

    One machine, Dask and Spark all fit from it. Those of any parts merge into that of the whole.
    """

    sample: UniformSample
    features: FeatureSpec | None
    n_rows: int
    #: The Model to start from.
    earlier: Labeller | None = None
    hinted: HintedRows = dataclasses.field(default_factory=HintedRows)

    @classmethod
    def empty(
        cls,
        features: FeatureSpec,
        settings: Settings,
        *,
        sparse: bool,
        earlier: Labeller | None = None,
    ) -> "Drawn":
        sample = empty_sample(settings, 1 if sparse else features.width)
        return cls(sample, features, 0, earlier, HintedRows(settings.seed))

    def add(self, part: Part, first: int, most_names: int | None = None) -> None:
        """Offer rows, the first of which has this position in the input."""
        rows, weights, (hints, _, captions) = part
        self.sample.add(rows, first, weights, captions)
        if hints is not None:
            self.hinted.check(hints, most_names)
            self.hinted.add(rows, first + np.arange(len(hints)), hints, fills=self.sample.fills)
        self.n_rows += rows.shape[0]

    def merge(self, other: "Drawn") -> None:
        self.sample.merge(other.sample)
        self.hinted.merge(other.hinted)
        self.n_rows += other.n_rows

    def fit(self, settings: Settings, *, summarised: bool = False) -> Labeller:
        """`summarised` says that the caller will show which columns were left out."""
        return self.fit_with_rows(settings, summarised=summarised)[0]

    def fit_with_rows(
        self, settings: Settings, *, summarised: bool = False
    ) -> tuple[Labeller, Matrix]:
        """The same, with the raw rows of its sample."""
        if not len(self.sample) or self.features is None:
            raise InputError(
                f"All {self.n_rows:,} rows hold a null, NaN or infinite value, or have a weight of "
                "zero. Leave out the column that causes it with --exclude"
                + ("." if settings.fills else ", or set on_invalid='fill' (--on-invalid fill).")
                if self.n_rows
                else "The input has no rows, so there is nothing to cluster."
            )
        if not summarised and self.earlier is None:
            self.features.warn_of_doubtful()
        if words := about_losses(self.sample.n_invalid, self.sample.n_looked, settings.on_invalid):
            warn(words + self._about_the_emptiest(self.features))
        self.hinted.check((), settings.n_clusters)
        check_encoder(settings, self.features)
        count = settings.n_clusters or len(self.hinted.names)
        size = min(sample_size(settings, count), len(self.sample))
        fitted, rows = self._fit(size, settings)
        while (more := min(rows_wanted(fitted, settings, size), len(self.sample))) >= GROWTH * size:
            size = more
            fitted, rows = self._fit(size, settings, fitted.record)
        fitted.record["warnings"] += about_cells(rows.values, rows.positions, self.features.name_of)
        for doubt in fitted.record["warnings"]:
            warn(doubt)
        return Labeller(fitted, self.narrowed, settings.on_invalid, settings.n_threads), rows.values

    @property
    def narrowed(self) -> FeatureSpec:
        """The features, with the width of sparse vectors that only the whole input could show."""
        assert self.features is not None
        return self.features.up_to(self.sample.reach) if self.earlier is None else self.features

    def _about_the_emptiest(self, features: FeatureSpec) -> str:
        holes, looked = self.sample.missing, self.sample.n_looked
        if holes.max() < MOSTLY * self.sample.n_invalid or np.median(holes) > holes.max() / 2:
            return ""
        name, share = features.name_of(int(holes.argmax())), holes.max() / looked
        return f" Or leave out {name} with `exclude` (--exclude): {share:.0%} of it is missing."

    def _fit(
        self, size: int, settings: Settings, searched: dict[str, Any] | None = None
    ) -> tuple[Fitted, Rows]:
        rows, unit = self.sample.take(size)
        if (lines := self.sample.first_lines.rows) and are_log_lines(rows.values.texts()):
            rows = Rows.union(rows, lines)
        if hinted := self.hinted.rows:
            rows = Rows.union(rows, dataclasses.replace(hinted, weights=unit * hinted.weights))
        values = self.narrowed.take(rows.values) if self.narrowed.open else rows.values
        with fitting_context(settings.n_threads):
            values = completed(values)
        rows, count = dataclasses.replace(rows, values=values), settings.n_clusters
        if earlier := self.earlier.changed(embed=settings.embed).fitted if self.earlier else None:
            rows = rows.labelled(Scores.of(earlier, values, settings.n_threads).labels)
            # The count is one of clusters, and a merged one has several parts.
            count = count and count + len(earlier.cluster_ids) - len(earlier.clusters.ids)
        given = Constraints(
            count,
            least=settings.min_cluster_size,
            hints=self.hinted.hints,
            unit=unit,
            searched=searched,
        )
        return refit(rows, earlier, given, settings)[0], rows


def check_encoder(settings: Settings, features: FeatureSpec) -> None:
    """Load the sentence encoder that is asked for, so that a mistake shows before any fit."""
    if not settings.embed:
        return
    if TEXT not in features.kinds:
        raise SettingError(
            f"`embed` needs a column of text, and there is none. {features.describe()} Name one "
            "with `text` (--text)."
        )
    Sentences.of(settings.embed)


def empty_sample(settings: Settings, width: int) -> UniformSample:
    """Room for the first fit and, if the count is open, for the largest that may follow."""
    size = sample_size(settings)
    if settings.n_clusters is None:
        size = max(size, min(sample_size(settings, limits.MAX_CLUSTERS), SPARE_VALUES // width))
    return UniformSample(size, settings.seed, settings.fills)


def draw(
    source: Any,
    settings: Settings,
    extras: Extras,
    advance: Callable[[int], None] | None = None,
    earlier: Labeller | None = None,
) -> Drawn:
    """Read the input once. `advance` is told the size of each batch.

    A Model to start from brings its own features.
    """
    known = earlier.features if earlier else None
    drawn = Drawn(empty_sample(settings, 1), None, 0, earlier, HintedRows(settings.seed))
    for features, part in extras.read(source, known, settings):
        if not drawn.n_rows:
            drawn = Drawn.empty(features, settings, sparse=is_sparse(part.rows), earlier=earlier)
        drawn.add(part, drawn.n_rows, settings.n_clusters)
        if advance:
            advance(part.rows.shape[0])
    return drawn
