"""The stored format's version, and the steps that bring an older tree up to it."""

import collections
from collections.abc import Callable
from typing import Any

import numpy as np

from streamsc.errors import InputError, SettingError
from streamsc.io.convert.columns import folded, pick
from streamsc.io.convert.keys import decode_key, encode_key, gathered
from streamsc.summary.periods import Periods

FORMAT_VERSION = 3

Tree = dict[str, Any]


def check_version(version: int, origin: object) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{origin} has format version {version}, and this streamsc reads up to version "
            f"{FORMAT_VERSION}. Upgrade streamsc to open it."
        )


def upgraded(tree: Tree) -> Tree:
    """The tree in the present version. `tree["version"]` says where to start."""
    for version in range(tree["version"], FORMAT_VERSION):
        tree = _STEPS[version](tree)
    return tree | {"version": FORMAT_VERSION}


def _from_1(tree: Tree) -> Tree:
    """Version 1 spelled out the vectors of waiting records, and had no reviews."""
    if "waiting" not in tree:
        return tree
    records = [gathered({decode_key(key): value for key, value in row}) for row in tree["waiting"]]
    tree = tree | {"waiting": [[[encode_key(k), v] for k, v in row.items()] for row in records]}
    if (engine := tree["engine"]) is None:
        return tree
    counts = engine["reservoir"]["offered"] if tree["model"] else []
    seen = np.append(counts, 0.0)
    agenda = {name: value for name, value in engine["agenda"].items() if name != "alarmed"}
    added = {
        "seen": seen,
        "usual": seen,
        "agenda": agenda | {"reviewed_at": engine["n_learned"]},
        "monitor": engine["monitor"] | {"first": 0},
    }
    return tree | {"engine": engine | added}


def _from_2(tree: Tree) -> Tree:
    if tree.get("engine") is not None:
        tree = _with_trends(_with_summary(tree, tree["engine"], tree["model"]))
    return _with_job_notes(tree) if "job" in tree else tree


def _with_summary(tree: Tree, engine: Tree, model: Tree | None) -> Tree:
    """An engine of version 2 kept a reservoir, gross outliers and each retired cluster apart."""
    slots, owners, agenda = (
        engine["reservoir"]["slots"],
        engine["reservoir"]["owners"],
        engine["agenda"],
    )
    numbers = np.append(slots["numbers"], engine["strays"]["numbers"])
    labels = np.append(owners if model else owners * 0 - 1, np.full(len(numbers) - len(owners), -1))
    rows = _stacked([slots["rows"], engine["strays"]["rows"]])
    sizes = [_length(kept) for kept in engine["retired"].values()]
    retired = sizes and {
        "rows": _stacked(list(engine["retired"].values())),
        "numbers": np.arange(sum(sizes)) - 2**40,
        "labels": np.repeat(list(map(int, engine["retired"])), sizes),
    }
    same = ("fitted_at", "fitted_rows", "mature", "scheduled_at", "paused_until", "hints")
    scheduler = {name: agenda[name] for name in same if name in agenda} | {
        "changed_at": agenda.get("disturbed_at", 0),
        "onset": -1 if agenda["looks"] else agenda["onset"],
        "refit_at": engine["n_learned"] + len(owners),
        "hints_wanted": 0 if agenda.get("new_name") else agenda.get("hints", 0),
    }
    told = {"told_of_losses": agenda.get("told_of_losses", False)}
    changed = {
        "summary": {
            "size": len(owners),
            "sample": {
                "rows": rows,
                "numbers": numbers[numbers != -1],
                "labels": labels[numbers != -1],
            },
            "recent": engine["recent"],
            "counts": engine["seen"],
            "until": engine["n_learned"],
            "last_seen": np.append(engine["last_seen"], -1),
        },
        "fitted_on": np.full(len(model["labels"]) if model else 0, -2),
        "retired": retired or None,
        "hinted": engine.get("hinted"),
        "monitor": engine["monitor"] | {"usual": engine["usual"]},
        "columns": engine["sensors"] | told if "sensors" in engine else None,
        "scheduler": scheduler,
        "pending": None,
    }
    model = model and model | {"record": model["record"] | {"next_id": engine["next_id"]}}
    return tree | {"model": model, "engine": engine | changed}


def _with_trends(tree: Tree) -> Tree:
    """Version 2 counted clusters by stretches of rows, and told of merges only in its events.

    Rows that it did not count, such as those before the first model, go under −1.
    """
    engine, model, history = tree["engine"], tree["model"], tree["engine"]["history"]
    heirs: dict[int, int] = {}
    for event in history["events"]:
        if (into := event.get("into")) is not None:
            heirs = {c: into if h == event["cluster"] else h for c, h in heirs.items()}
            heirs[event["cluster"]] = into
        elif event["kind"] in ("born", "revived"):
            heirs.pop(event["cluster"], None)
    cells: list[tuple[int, int, int]] = []
    done, end = 0, engine["n_learned"]
    windows: list[Any] = [*history["windows"], [end, end, 0, 0, []]]
    for start, stop, _, _, counts in windows:
        cells += [(start, heirs.get(cluster, cluster), n) for cluster, n in counts]
        cells += [(done, -1, start - done), (start, -1, stop - start - sum(n for _, n in counts))]
        done = stop
    table = np.array(cells, np.int64)
    periods = Periods.empty(timed=False).plus(*table[table[:, 2] > 0].T)
    lists = dict.fromkeys(("ids", "times", "last_times"), np.zeros(0, np.int64))
    trends = lists | {"periods": vars(periods), "since": [], "step": 1024}
    model = model and model | {"successors": sorted(map(list, heirs.items()))}
    return tree | {"model": model, "engine": engine | {"trends": trends}}


def _length(rows: Tree) -> int:
    return len(rows["ends"]) - 1 if "ends" in rows else len(rows["values"])


def _stacked(parts: list[Tree]) -> Tree:
    """Stored matrices, dense or sparse, one below the other."""
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if "ends" in whole:
        whole["ends"] = np.cumsum(np.concatenate([[0], *(np.diff(p["ends"]) for p in parts)]))
    return whole


def _with_job_notes(tree: Tree) -> Tree:
    """A job of version 2 did not count its events, vote on features, or note its columns.

    A feed reads its own older positions.
    """
    job, engine = tree["job"], tree["engine"]
    history: Tree = engine["history"] if engine else {"events": [], "n_events": 0}
    added = {
        "event_counts": dict(collections.Counter(event["kind"] for event in history["events"])),
        "n_announced": history["n_events"],
        "votes": {"": engine["n_seen"] if engine else 0},
        "passes_name": _passes_name(tree),
    }
    return tree | {"job": job | {"position": job["position"] | added}}


def _passes_name(tree: Tree) -> bool:
    """Whether the first rows of a job had a column `name`, which went into its output."""
    features, flags = tree["features"] or {"columns": [], "left": []}, tree["job"]["flags"]
    names = [*features["columns"], *(name for name, _ in features["left"])]
    if flags.get("keep") is not None:
        try:
            names = [names[i] for i in pick(flags["keep"], names, "--keep")]
        except SettingError:
            return False
    return folded(flags.get("prefix", "") + "name") in map(folded, names)


_STEPS: dict[int, Callable[[Tree], Tree]] = {1: _from_1, 2: _from_2}
