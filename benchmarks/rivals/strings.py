"""The usual tools for tables with categories, for raw text and for logs."""

import numpy as np
import pyarrow as pa
from sklearn.cluster import KMeans, kmeans_plusplus
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, StandardScaler

from benchmarks import peers


def tables(rows: pa.Table, k: int, seed: int) -> dict[str, np.ndarray]:
    from kmodes.kmodes import KModes
    from kmodes.kprototypes import KPrototypes

    frame = rows.to_pandas()
    numbers = frame.select_dtypes("number")
    cells = frame.drop(columns=numbers.columns).fillna("")
    codes, scores = OrdinalEncoder().fit_transform(cells), np.zeros((len(frame), 0))
    if numbers.shape[1]:
        scores = StandardScaler().fit_transform(numbers.fillna(numbers.median()))
    indicators = np.hstack([OneHotEncoder(sparse_output=False).fit_transform(cells), scores])
    means = KMeans(k, n_init=10, random_state=seed).fit_predict(indicators)
    if numbers.shape[1]:  # Its own starts leave a cluster empty on some tables, and it gives up.
        first = kmeans_plusplus(indicators, k, random_state=seed)[1]
        peer = KPrototypes(k, init=[scores[first], codes[first]], n_init=1, max_iter=20)
        modes = peer.fit_predict(np.hstack([codes, scores]), categorical=[*range(codes.shape[1])])
    else:
        modes = KModes(k, init="Cao", n_init=1, random_state=seed).fit_predict(codes)
    return {"k-prototypes": modes.astype(int), "k-means on indicators": means}


def texts(rows: pa.Table, k: int, seed: int) -> dict[str, np.ndarray]:
    lines = rows["text"].to_pylist()
    is_spaced = np.mean([line.count(" ") for line in lines]) > 2
    units = {"stop_words": "english"} if is_spaced else {"analyzer": "char", "ngram_range": (1, 2)}
    X = peers.prepared(CountVectorizer(min_df=2, **units).fit_transform(lines), "words")
    means = KMeans(k, n_init=10, random_state=seed).fit_predict(X)
    return {"Leiden": peers.leiden(X, seed), "k-means": means}


def drain(lines) -> np.ndarray:
    """The cluster that Drain3, with its defaults, gives each line as it comes."""
    from drain3 import TemplateMiner
    from drain3.template_miner_config import TemplateMinerConfig

    miner = TemplateMiner(config=TemplateMinerConfig())
    return np.array([miner.add_log_message(line)["cluster_id"] for line in lines])
