"""Records and their Encoder as nested dictionaries, and back."""

import json
from typing import Any

import numpy as np

from streamsc.arrays import Names
from streamsc.checks import array, require
from streamsc.preprocess.encoder import Block, Encoder
from streamsc.preprocess.sentences import Sentences
from streamsc.preprocess.table import Factors, Numbers
from streamsc.preprocess.text import Lines, Topics
from streamsc.records import CATEGORY, TEXT, TOKENS, Fields, Records
from streamsc.storage.versions import Tree

_NAMES = {Numbers: "numbers", Factors: "factors", Topics: "topics", Lines: "lines"}


def records_to_tree(records: Records) -> Tree:
    return {"values": records.numbers, "strings": _packed(records.strings.ravel().tolist())}


def records_from_tree(tree: Tree, fields: Fields) -> Records:
    numbers, cells = tree["values"], _unpacked(tree, "strings")
    require(numbers.dtype == np.float64 and numbers.shape[1:] == (len(fields.numbers),), "values")
    require(all(cell is None or isinstance(cell, str) for cell in cells), "strings")
    strings = np.array(cells, object).reshape(len(numbers), len(fields.strings))
    return Records(fields, numbers, strings)


def captions_to_tree(captions: Names | None) -> Tree:
    return {} if captions is None else {"captions": _packed(captions.tolist())}


def captions_from_tree(tree: Tree, n: int) -> Names | None:
    if "captions" not in tree:
        return None
    texts = _unpacked(tree, "captions")
    require(len(texts) == n and all(isinstance(text, str | None) for text in texts), "captions")
    return np.array(texts, object)


def to_tree(encoder: Encoder) -> Tree:
    return {
        "fields": {name: list(names) for name, names in vars(encoder.records.fields).items()},
        "records": records_to_tree(encoder.records),
        "blocks": {str(i): _block_to_tree(block) for i, block in enumerate(encoder.blocks)},
        "gains": np.array(encoder.gains),
        "preparation": encoder.preparation,
        "weights": encoder.weights,
    }


def from_tree(tree: Tree) -> Encoder:
    fields = Fields(*(_texts(tree["fields"][name]) for name in ("numbers", "strings", "kinds")))
    require(len(fields.strings) == len(fields.of_kind(CATEGORY, TEXT, TOKENS)) > 0, "fields")
    require(isinstance(tree["preparation"], str | None), "preparation")
    gains = array(tree, "gains", "f8", (len(tree["blocks"]),), low=0)
    return Encoder(
        records_from_tree(tree["records"], fields),
        tuple(_block_from_tree(tree["blocks"][str(i)], fields) for i in range(len(gains))),
        tuple(gains.tolist()),
        tree["preparation"],
        array(tree, "weights", "f8", (len(fields.names),), low=0, high=1),
    )


def _block_to_tree(block: Block) -> Tree:
    if isinstance(block, Sentences):
        return {"kind": "sentences", "name": block.name, "fingerprint": block.fingerprint}
    parts = ((name, getattr(block, name)) for name in block.__dataclass_fields__)
    packed = {name: _packed(value) if isinstance(value, list) else value for name, value in parts}
    return {"kind": _NAMES[type(block)]} | packed


def _block_from_tree(tree: Tree, fields: Fields) -> Block:
    def places(name: str, among: tuple[str, ...]) -> Any:
        return array(tree, name, "i8", (None,), low=0, high=len(among) - 1)

    if (kind := tree["kind"]) == "numbers":
        return Numbers(places("places", fields.numbers))
    if kind == "sentences":
        return Sentences(_texts([tree["name"]])[0], array(tree, "fingerprint", "f8", (None,)))
    if kind == "topics":
        vocabulary = list(_texts(_unpacked(tree, "vocabulary")))
        return Topics(vocabulary, array(tree, "axes", "f4", (len(vocabulary), None)))
    if kind == "factors":
        numbers, categories = (
            places("numbers", fields.numbers),
            places("categories", fields.strings),
        )
        values = [list(_texts(texts)) for texts in _unpacked(tree, "values")]
        require(len(values) == len(categories), "values")
        axes = array(tree, "axes", "f8", (len(numbers) + sum(map(len, values)), None))
        warp, origin = array(tree, "warp", "f8", (2, len(numbers))), axes.shape[1:]
        return Factors(numbers, warp, categories, values, axes, array(tree, "origin", "f8", origin))
    require(kind == "lines", "kind")
    templates = _unpacked(tree, "open_templates") if "open_templates" in tree else []
    return Lines(list(_texts(templates)))


def _packed(items: list[Any]) -> Any:
    """A long list of strings goes beside the arrays, since the header has a limit."""
    return np.frombuffer(json.dumps(items).encode(), np.uint8)


def _unpacked(tree: Tree, name: str) -> list[Any]:
    items = json.loads(array(tree, name, "u1", (None,)).tobytes())
    require(isinstance(items, list), name)
    return list(items)


def _texts(items: Any) -> tuple[str, ...]:
    require(isinstance(items, list) and all(isinstance(item, str) for item in items), "names")
    return tuple(items)
