"""What pickles hold: the stored tree with its version, so that they name no inner class.

Pickles of version 1 held the objects themselves. They are taken apart here by `vars` alone, so the
classes that they name need only be importable, which `old_names` sees to.
"""

from typing import Any

import numpy as np

from streamsc.io.convert.keys import encode_key
from streamsc.labelling.labeller import Labeller
from streamsc.storage import labeller, old_names  # noqa: F401
from streamsc.storage.versions import FORMAT_VERSION, Tree, check_version, upgraded


def stamped(tree: Tree) -> Tree:
    return tree | {"version": FORMAT_VERSION}


def opened(tree: Tree) -> Tree:
    check_version(tree["version"], "The pickle")
    return upgraded(tree)


def labeller_state(model: Labeller) -> Tree:
    tree = labeller.to_tree(model.fitted, model.features, model.on_invalid)
    sentences = model.fitted.encoder and model.fitted.encoder.sentences
    return stamped(tree | {"n_threads": model.n_threads, "embed": sentences and sentences.given})


def labeller_from_state(state: Tree) -> Labeller:
    if "version" not in state:
        tree = labeller.to_tree(state["_fitted"], state["_features"], state["_on_invalid"])
        state = tree | {"version": 1, "n_threads": state["_n_threads"]}
    model = labeller.from_tree(opened(state))
    return model.changed(n_threads=state["n_threads"], embed=state.get("embed"))


def first_clusterer_state(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a clusterer of version 1, in the form that `__getstate__` gives now."""
    engine, settings = state["_engine"], vars(state["_settings"])
    fitted = engine and vars(engine)["fitted"]
    tree = labeller.to_tree(fitted, state["_features"], settings["on_invalid"]) | {
        "version": 1,
        "engine": engine and _first_engine(vars(engine)),
        "waiting": [[[encode_key(k), v] for k, v in row.items()] for row in state["_waiting"]],
        "blank": state["_blank"],
        "doubted": state["_doubted"],
    }
    inner = "_settings _capacity _features _engine _waiting _blank _doubted _reader _model"
    outer = {name: v for name, v in state.items() if name not in inner.split()}
    return outer | {"_settings": settings, "_tree": tree}


def _first_engine(engine: dict[str, Any]) -> Tree:
    plain = "n_seen n_learned learned_invalid next_id block_end usable born_at last_seen shares"
    reservoir, monitor, history = (vars(engine[n]) for n in ("reservoir", "monitor", "history"))
    windows = [vars(window) for window in history["windows"]]
    return {name: engine[name] for name in plain.split()} | {
        "sparse": vars(engine["recent"])["sparse"],
        "recent": _first_slots(vars(engine["recent"])),
        "strays": _first_slots(vars(engine["strays"])),
        "reservoir": {
            "slots": _first_slots(vars(reservoir["slots"])),
            "owners": reservoir["owners"],
            "offered": reservoir["_offered"],
        },
        "monitor": {
            "level": monitor["level"],
            "readings": np.array(monitor["_readings"], float),
            "starts": np.array(monitor["_starts"], np.int64),
        },
        "history": {
            "events": [vars(event) for event in history["events"]],
            "n_events": history["n_events"],
            "span": history["_span"],
            "windows": [
                [w["start"], w["stop"], w["scores"], w["outliers"], sorted(w["counts"].items())]
                for w in windows
            ],
        },
        "agenda": vars(engine["agenda"]),
        "retired": {str(c): _first_rows(rows) for c, rows in engine["retired"].items()},
    }


def _first_slots(slots: dict[str, Any]) -> Tree:
    filled, rows = np.flatnonzero(slots["numbers"] >= 0), slots["_rows"]
    if not slots["sparse"]:
        return {"numbers": slots["numbers"], "rows": {"values": rows[filled]}}
    indices, values = ([rows[place][i] for place in filled] for i in range(2))
    tree = {
        "values": np.concatenate([np.zeros(0), *values]),
        "indices": np.concatenate([np.zeros(0, np.int64), *indices]),
        "ends": np.cumsum([0, *map(len, values)]),
    }
    return {"numbers": slots["numbers"], "rows": tree}


def _first_rows(rows: Any) -> Tree:
    if isinstance(rows, np.ndarray):
        return {"values": rows}
    return {"values": rows.data, "indices": rows.indices, "ends": rows.indptr}
