"""Dated embeddings with their texts, whose topics' weights may change by the day."""

import datetime

import numpy as np
import pyarrow as pa

START = datetime.datetime(2026, 3, 2, tzinfo=datetime.UTC)
TOPICS = [
    ["refund", "charge", "invoice"],
    ["login", "password", "locked"],
    ["parcel", "courier", "late"],
    ["size", "jacket", "small"],
    ["voucher", "coupon", "discount"],
]


def dated(weights_on, days, each_day=200):
    """The table, and each row's topic."""
    rng = np.random.default_rng(0)
    weights = [np.array(weights_on(day), float) for day in range(days)]
    truth = np.concatenate([rng.choice(len(w), each_day, p=w / w.sum()) for w in weights])
    step = datetime.timedelta(seconds=86_400 // each_day)
    texts = [f"please help with my {' '.join(rng.permutation(TOPICS[t])[:2])}" for t in truth]
    centres = rng.normal(size=(len(TOPICS), 64))
    vectors = (centres[truth] + 0.3 * rng.normal(size=(len(truth), 64))) / 8
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    columns = {"time": [START + i * step for i in range(len(truth))]}
    return pa.table(columns | {"vector": list(vectors), "text": texts}), truth
