"""A description of each cluster, from the sample that a Model holds."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from streamsc.arrays import Bools, Floats, Ints
from streamsc.description import terms, traits
from streamsc.description.traits import Trait
from streamsc.model import restoring
from streamsc.model.fitted import Fitted
from streamsc.preprocess import columns, tokens
from streamsc.preprocess.table import value_of
from streamsc.preprocess.text import terms_of
from streamsc.records import CATEGORY, TEXT, TOKENS
from streamsc.words import number

# The traits in a profile; the traits or terms in a few words; and the examples and their length.
PROFILE, FEW, EXAMPLES, EXAMPLE_CHARS = 5, 3, 3, 240
# The numeric columns and the rows that are looked at for each cluster.
_CANDIDATES, _REDRAWN_ROWS = 24, 1000
# A redrawn value under this share of its column's size is only rounding.
_ZERO = 1e-6


@dataclasses.dataclass(frozen=True)
class Description:
    #: A few words: the template, the first terms or the first traits.
    words: str
    terms: list[str]
    template: str | None
    profile: list[Trait]
    examples: list[str]


class Describer:
    """`name_of` names a column of the rows. What all clusters need is worked out once."""

    def __init__(self, fitted: Fitted, name_of: Callable[[int], str]) -> None:
        self._fitted, self._name_of, self._labels = fitted, name_of, fitted.clusters.labels
        self._records = fitted.encoder.records if fitted.encoder else None
        self._terms = functools.cache(self._find_terms)
        self._profile = functools.cache(self._find_profile)

    def __call__(self, index: int) -> Description:
        """Of the cluster at this place among the Model's clusters."""
        rows, profile = self.typical_rows(index), self._profile(index)
        words = self.brief(index)[0]
        examples = dict.fromkeys(self.example(row, profile) for row in rows[: 4 * EXAMPLES])
        shown = list(filter(None, examples))[:EXAMPLES]
        template = words if self._fitted.has_templates else None
        return Description(words, self._terms(index), template, profile, shown)

    def brief(self, index: int) -> tuple[str, tuple[str, ...]]:
        """The few words, and the terms or the columns that they come from."""
        found = self._terms(index)
        if self._fitted.has_templates:
            lines = tokens.all_masked([self._texts[row] for row in self.typical_rows(index)])
            return tokens.template_of(lines), tuple(found[:PROFILE])
        if found and (self._text_leads or not self._profile(index)):
            members = self._labels == index
            few = self._words.covering(found, members, FEW + 1) if self._texts else found[: FEW + 1]
            return ", ".join(few), tuple(found[:PROFILE])
        profile = self._profile(index)
        words = ", ".join(trait.words for trait in profile[:FEW])
        return words, tuple(trait.column for trait in profile)

    def typical_rows(self, index: int) -> Ints:
        """A cluster's sample rows, most typical first. The parts of a merged one take turns."""
        rows = np.flatnonzero(self._labels == index)
        rows = rows[np.argsort(self._fitted.sample_scores[rows], kind="stable")]
        parts, turns = self._fitted.labels[rows], np.zeros(len(rows))
        for part in np.unique(parts):
            turns[parts == part] = np.linspace(0, 1, np.count_nonzero(parts == part), False)
        return np.asarray(rows[np.argsort(turns, kind="stable")])

    def example(self, row: int, profile: list[Trait]) -> str:
        """A sample row's text, or else its cells in the columns of a profile."""
        if self._texts and (self._text_leads or not profile):
            return shortened(self._texts[row])
        cells = ((trait.column, self._cell(row, self.places[trait.column])) for trait in profile)
        return ", ".join(f"{name} = {cell}" for name, cell in cells)

    @functools.cached_property
    def places(self) -> dict[str, int]:
        """For each column that has been named so far, its position in the rows."""
        return (
            {name: i for i, name in enumerate(self._records.fields.names)} if self._records else {}
        )

    @functools.cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """Each cluster's means and standard deviations, in the `numeric` columns."""
        if self._records is None:
            return restoring.moments(self._fitted)
        numbers = self._records.numbers.clip(-1e150, 1e150)
        groups = [numbers[self._labels == i] for i in range(len(self._fitted.clusters.ids))]
        return np.array([g.mean(axis=0) for g in groups]), np.array([g.std(axis=0) for g in groups])

    @functools.cached_property
    def numeric(self) -> Ints:
        if self._records is None:
            return self._fitted.projection.covered
        return np.arange(len(self._records.fields.numbers))

    @functools.cached_property
    def _texts(self) -> list[str]:
        records, captions = self._records, self._fitted.captions
        if captions is not None and any(captions):
            return [text or "" for text in captions.tolist()]
        return records.texts() if records and records.fields.of_kind(TEXT, TOKENS) else []

    @property
    def _text_leads(self) -> bool:
        encoder = self._fitted.encoder
        return encoder is None or encoder.text_leads

    @functools.cached_property
    def _words(self) -> terms.Words:
        if self._fitted.has_templates:
            return terms.Words(list(map(tokens.words_of, tokens.all_masked(self._texts))))
        if self._records is None:
            return terms.Words(list(map(tokens.words_of, self._texts)))
        return terms.Words(terms_of(self._records))

    def _find_terms(self, index: int) -> list[str]:
        members = self._labels == index
        if self._texts:
            return self._words.telling(members)
        are_terms = self._is_sparse or self._fitted.record.get("scale") == columns.COUNTS
        if members.all() or not are_terms:
            return []
        weights = np.bincount(self._labels[~members], minlength=len(means := self.moments[0]))
        found = terms.most_telling(means[index], weights @ means / weights.sum())
        return [self._named(place) for place in found]

    @functools.cached_property
    def _is_sparse(self) -> bool:
        return self._fitted.projection.is_of_sparse_rows

    def _find_profile(self, index: int) -> list[Trait]:
        if (members := self._labels == index).all():
            return []
        found = [traits.of_category(*category, members) for category in self._categories]
        if len(places := self._candidates(index)):
            inside, outside = (self._numbers(rows, places).T.copy() for rows in (members, ~members))
            found += traits.of_numbers(
                lambda i: self._named(places[i]), inside, outside, float(members.mean())
            )
        # What a sparse row lacks says little.
        kept = [t for t in found if t and (t.tendency == "high" or not self._is_sparse)]
        return sorted(kept, key=lambda trait: trait.overall_share - trait.share)[:PROFILE]

    def _candidates(self, index: int) -> Ints:
        """The numeric columns whose means or spreads stand out most, and that are seldom zero."""
        (means, spreads), weights = self.moments, np.bincount(self._labels) / len(self._labels)
        offsets = (means - weights @ means).clip(-1e150, 1e150)
        whole = np.sqrt(weights @ (spreads**2 + offsets**2)) + 1e-150
        apart = np.abs(offsets[index]) / np.sqrt(whole * np.maximum(spreads[index], whole / 4))
        scores = apart + np.abs(spreads[index] / whole - 1) / 2
        if self._records is None:
            scores = scores * (self._fitted.projection.gain > 0)
        best = np.argsort(-scores, kind="stable")[: _CANDIDATES * (1 + (len(scores) < 100) * 4)]
        return np.asarray(best[scores[best] > 0])

    def _numbers(self, chosen: Bools, places: Ints) -> Floats:
        """Some of these rows, at these places among the `numeric` columns."""
        rows = np.flatnonzero(chosen)
        rows = rows[np.linspace(0, len(rows) - 1, min(_REDRAWN_ROWS, len(rows))).astype(int)]
        if self._records is None:
            return restoring.redrawn(self._fitted, rows, places).clip(-1e150, 1e150)
        return np.asarray(self._records.numbers[np.ix_(rows, places)].clip(-1e150, 1e150))

    @functools.cached_property
    def _categories(self) -> list[tuple[str, Ints, list[str]]]:
        """Each column's name, its rows' codes, and its values as they were first spelled."""
        found: list[tuple[str, Ints, list[str]]] = []
        for place in self._records.fields.of_kind(CATEGORY) if self._records else ():
            assert self._records is not None
            cells = self._records.strings[:, place].tolist()
            values = np.array(list(map(value_of, cells)), object)
            _, first, codes = np.unique(values, return_index=True, return_inverse=True)
            spelled = [cells[i] if values[i] else "" for i in first]
            found.append((self._records.fields.strings[place], codes, spelled))
        return found

    def _named(self, place: int) -> str:
        self.places[name := self._name_of(int(self.numeric[place]))] = int(self.numeric[place])
        return name

    def _cell(self, row: int, position: int) -> str:
        if self._records and position >= len(self.numeric):
            return str(self._records.strings[row, position - len(self.numeric)] or "")
        place = np.flatnonzero(self.numeric == position)[:1]
        value = self._numbers(np.arange(len(self._labels)) == row, place).item()
        size = 0 if self._records else np.abs(np.array(self.moments)[..., place]).max()
        return number(value if abs(value) > _ZERO * size else 0.0)


def shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= EXAMPLE_CHARS else text[: EXAMPLE_CHARS - 1] + "…"
