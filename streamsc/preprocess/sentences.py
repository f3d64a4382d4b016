"""A sentence encoder: an ONNX model from the Hugging Face hub or a folder, or a user's function."""

import collections
import dataclasses
import functools
import json
import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from streamsc.arrays import Floats
from streamsc.errors import SettingError
from streamsc.records import Records
from streamsc.threads import map_threads

#: What `embed=True` stands for: the ONNX export of sentence-transformers/all-MiniLM-L6-v2.
DEFAULT = "Xenova/all-MiniLM-L6-v2"
# The tokens of a text that the model reads, and the texts whose vectors are remembered.
MOST_TOKENS, CACHED_TEXTS = 256, 50_000
# An encoder is known by its vector for this text, to within this cosine.
PROBE, SAME = "The quick brown fox wants a refund for order 42.", 0.999

Embed = Callable[[list[str]], Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Sentences:
    """Text as the unit vectors of an encoder, which is loaded when the first row comes."""

    name: str
    fingerprint: Floats
    #: The setting `embed`, if it was given. A stored Model has only the name.
    given: Any = None

    @classmethod
    def of(cls, given: Any) -> Self:
        """Load an encoder, or raise a `SettingError`."""
        return cls(name_of(given), _encoder(given)([PROBE])[0], given)

    @property
    def width(self) -> int:
        return len(self.fingerprint)

    def __call__(self, records: Records) -> Floats:
        return self._checked(records.texts()).reshape(-1, self.width)

    def by(self, given: Any) -> Self:
        """The same with the encoder found elsewhere. It is checked when it is first used."""
        return dataclasses.replace(self, given=given)

    def known(self, texts: Iterable[str]) -> dict[str, Floats]:
        """The vectors that this process has for any of these texts. They are kept for longer."""
        return self._checked.known(texts)

    def remember(self, vectors: Mapping[str, Floats]) -> None:
        """Take over what is `known` to another process."""
        self._checked.remember(vectors)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sentences, (self.name, self.fingerprint, self.given)

    @functools.cached_property
    def _checked(self) -> "_Cached":
        given = self.name if self.given is None else self.given
        if isinstance(given, str) and given.startswith("function "):
            raise SettingError(
                f"This Model embeds text by the {given}, which no file can hold. Give it again, "
                "as in Model.load(path, embed=function)."
            )
        found = (encoder := _encoder(given))([PROBE])[0]
        if found.shape != self.fingerprint.shape or not found @ self.fingerprint > SAME:
            raise SettingError(
                f"The encoder {name_of(given)!r} gives other vectors than {self.name!r} gave when "
                "this Model was fitted. Give that one as `embed` (--embed), or fit again."
            )
        return encoder


def name_of(given: Any) -> str:
    if callable(given):
        return f"function {getattr(given, '__qualname__', type(given).__qualname__)}"
    name = DEFAULT if given is True else os.fspath(given)
    return str(os.path.abspath(name) if os.path.isdir(name) else name)


class _Cached:
    """Gives unit vectors, and embeds a text only once while it is among the latest."""

    def __init__(self, embed: Embed) -> None:
        self._embed, self._lock = embed, threading.Lock()
        self._known: collections.OrderedDict[str, Floats] = collections.OrderedDict()

    def __call__(self, texts: Sequence[str]) -> Floats:
        vectors = self.known(texts)
        if new := [text for text in dict.fromkeys(texts) if text not in vectors]:
            found = dict(zip(new, map(np.copy, self._unit_vectors(new)), strict=True))
            self.remember(found)
            vectors |= found
        return np.array([vectors[text] for text in texts], np.float64)

    def known(self, texts: Iterable[str]) -> dict[str, Floats]:
        with self._lock:
            vectors = {text: self._known[text] for text in texts if text in self._known}
        self.remember(vectors)
        return vectors

    def remember(self, vectors: Mapping[str, Floats]) -> None:
        with self._lock:
            for text, vector in vectors.items():
                self._known[text] = vector
                self._known.move_to_end(text)
            while len(self._known) > CACHED_TEXTS:
                self._known.popitem(last=False)

    def _unit_vectors(self, texts: list[str]) -> Floats:
        found = np.asarray(self._embed(texts), np.float32)
        if found.ndim != 2 or len(found) != len(texts) or not np.isfinite(found).all():
            raise SettingError(
                f"`embed` gave an array of shape {found.shape} for {len(texts):,} texts; it must "
                "give a row of finite numbers for each"
            )
        return np.asarray(found / np.linalg.norm(found, axis=1, keepdims=True).clip(1e-30))


def _encoder(given: Any) -> _Cached:
    return _loaded(_Identity(given) if callable(given) else name_of(given))


@dataclasses.dataclass(frozen=True, eq=False)
class _Identity:
    """A function as the key of a cache. A callable object need not be hashable."""

    function: Embed

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and bool(self.function == other.function)


@functools.lru_cache(4)
def _loaded(source: str | _Identity) -> _Cached:
    return _Cached(_onnx_model(source) if isinstance(source, str) else source.function)


def _onnx_model(name: str) -> Embed:
    try:
        import onnxruntime
        from tokenizers import Tokenizer, Truncation
    except ImportError as error:
        raise SettingError(
            f"embed={name!r} needs {error.name}. Install streamsc with its `embed` extra."
        ) from None
    model, vocabulary = _file(name, "onnx/model.onnx", "model.onnx"), _file(name, "tokenizer.json")
    if not model or not vocabulary:
        raise SettingError(
            f"embed={name!r} is no folder with model.onnx and tokenizer.json, and no model on the "
            f"Hugging Face hub that has them, or the hub cannot be reached. Try {DEFAULT!r}."
        )
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    try:
        session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
        tokenizer = Tokenizer.from_file(vocabulary).compile()
    except Exception as error:  # Neither library has a class of its own for this.
        raise SettingError(f"embed={name!r} cannot be loaded: {error}") from None
    cut = Truncation(MOST_TOKENS)
    wanted, pooled = [entry.name for entry in session.get_inputs()], _pooled_tokens(name)

    def embed(text: str) -> Floats:
        """One at a time, since padding and batches would change a text's last digits."""
        ids = np.array([tokenizer.encode(text, padding=None, truncation=cut).ids], np.int64)
        known = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
        states = session.run(None, {key: known[key] for key in wanted})[0][0]
        return np.asarray(np.atleast_2d(states)[pooled].mean(axis=0))

    return lambda texts: map_threads(embed, texts)


def _pooled_tokens(name: str) -> slice:
    """The first token where the model's own configuration says so, and else all."""
    if not (path := _file(name, "1_Pooling/config.json")):
        return slice(None)
    with open(path, "rb") as file:
        return slice(1 if json.load(file).get("pooling_mode_cls_token") else None)


def _file(name: str, *choices: str) -> str | None:
    """The first of these files that a folder or a model of the hub has."""
    if os.path.isdir(name):
        return next(filter(os.path.isfile, (os.path.join(name, file) for file in choices)), None)
    from huggingface_hub import hf_hub_download

    for file in choices:
        try:
            return str(hf_hub_download(name if "/" in name else f"Xenova/{name}", file))
        except (OSError, ValueError):
            continue
    return None
