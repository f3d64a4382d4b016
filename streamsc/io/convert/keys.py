"""Dictionary keys and frame labels of any hashable type, as names and as JSON."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np

from streamsc.errors import InputError


def plain_key(key: Hashable) -> Hashable:
    """The equal key made of Python's own types, where it held NumPy scalars."""
    if isinstance(key, tuple):
        return tuple(plain_key(part) for part in key)
    return key.item() if isinstance(key, np.number | np.str_ | np.bool_) else key


def key_names(keys: Iterable[Hashable]) -> tuple[str, ...]:
    """A column name for each key. The keys 1 and "1" get different ones."""
    keys = list(keys)
    counts = Counter(map(str, set(keys)))
    return tuple(str(key) if counts[str(key)] == 1 else repr(key) for key in keys)


def encode_key(key: Hashable) -> Any:
    """The key as a JSON value. One of another type is only wrapped, which suits a pickle."""
    if key is None or isinstance(key, str | int):
        return key
    if isinstance(key, float):
        return {"float": repr(key)}
    if isinstance(key, bytes):
        return {"bytes": key.hex()}
    if isinstance(key, tuple):
        return [encode_key(part) for part in key]
    if isinstance(key, frozenset):
        return {"set": [encode_key(part) for part in sorted(key, key=repr)]}
    return {"object": key}


def refuse_key(key: object) -> NoReturn:
    """The `default` for `json.dumps`, which meets a key that `encode_key` had to leave as it is."""
    raise InputError(
        f"The feature key {key!r} is a {type(key).__name__}, which cannot be stored. "
        "Use strings, numbers or tuples of them as keys."
    )


def decode_key(value: Any) -> Hashable:
    """The inverse of `encode_key`."""
    match value:
        case None | str() | int():
            return value
        case list():
            return tuple(decode_key(part) for part in value)
        case {"float": str(text)}:
            return float(text)
        case {"bytes": str(text)}:
            return bytes.fromhex(text)
        case {"set": list(parts)}:
            return frozenset(decode_key(part) for part in parts)
        case {"object": Hashable() as key}:
            return key
    raise ValueError(f"{value!r} is not a key")


def gathered(record: Mapping[Any, Any]) -> dict[Any, Any]:
    """The record with each run of keys v[0], v[1] ... as one list under v."""
    whole: dict[Any, Any] = {}
    name, run = "", list[Any]()
    for key, value in record.items():
        if run and key == f"{name}[{len(run)}]":
            run.append(value)
        elif isinstance(key, str) and key.endswith("[0]") and key[:-3] not in record:
            name, run = key[:-3], [value]
            whole[name] = run
        else:
            whole[key], run = value, []
    return whole
