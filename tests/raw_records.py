"""Made-up records with strings in them, and their true groups."""

import numpy as np
import pyarrow as pa

SUBJECTS = [
    "invoice refund charged card payment billing receipt overcharged subscription price",
    "password login locked account reset username verification signin token expired",
    "parcel delivery courier tracking shipped address late package warehouse customs",
    "crash freezes update install screen error restart version blank slow",
]
FILLERS = "please help my the is was and today again with hello thanks since still why we"
TEMPLATES = [
    ("INFO", "Served block blk_{0} to 10.0.{1}.{2}"),
    ("INFO", "Connection from 10.1.{1}.{2} closed after {0} ms"),
    ("WARN", "Slow write to /data/disk{1}/part-{0} took too long"),
    ("INFO", "User u{0} logged in with session {1}f{2}"),
    ("ERROR", "Checksum mismatch in segment {0}, dropping replica"),
]


def tickets(n=600, k=3, seed=0, labels=None):
    rng = np.random.default_rng(seed)
    labels = rng.integers(k, size=n) if labels is None else labels
    words = (
        [*rng.choice(SUBJECTS[own].split(), 5), *rng.choice(FILLERS.split(), 4)] for own in labels
    )
    texts = [" ".join(rng.permutation(own)).capitalize() for own in words]
    channels = rng.choice(["mail", "chat"], len(labels))
    return pa.table({"id": np.arange(len(labels)), "channel": channels, "body": texts}), labels


def log(n=600, k=4, seed=0, labels=None):
    rng = np.random.default_rng(seed)
    labels = rng.integers(k, size=n) if labels is None else labels
    lines = [TEMPLATES[own][1].format(*rng.integers([10**6, 255, 255])) for own in labels]
    levels, pids = [TEMPLATES[own][0] for own in labels], rng.integers(32768, size=len(labels))
    return pa.table({"level": levels, "pid": pids, "message": lines}), labels


def sales(n=600, k=3, seed=0, labels=None):
    """Two numbers, five categories and a boolean follow the group. `shop` does not."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(k, size=n) if labels is None else labels
    n, names = len(labels), np.array(["Café", "grün", "Ñandú", "PLAIN", "crème brûlée"])

    def category(shift):
        return names[np.where(rng.random(n) < 0.9, labels + shift, rng.integers(5, size=n)) % 5]

    columns = {
        "price": np.round(np.exp(labels + 0.2 * rng.normal(size=n)) * 1000),
        "area": np.round(50 + 40 * (labels % 2) + 6 * rng.normal(size=n), 1),
        **{name: category(i) for i, name in enumerate(["roof", "wall", "door", "zone", "style"])},
        "garden": (labels == 1) ^ (rng.random(n) < 0.05),
        "shop": [f"shop {i}" for i in rng.integers(12, size=n)],
    }
    return pa.table(columns), labels


MAKERS = {"tickets": tickets, "log": log, "sales": sales}
