"""`evaluate`, against scikit-learn's scores."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

from synthetic import accuracy


@pytest.mark.parametrize(("classes", "clusters"), [(5, 5), (3, 8), (7, 2), (1, 1), (1, 4)])
def test_scores_over_several_files(cli, classes, clusters):
    rng = np.random.default_rng(0)
    truth = rng.integers(classes, size=900)
    found = np.where(rng.random(900) < 0.7, truth % clusters, rng.integers(clusters, size=900))
    table = pa.table({"label": pa.array(map(str, truth)).dictionary_encode(), "cluster": found})
    pq.write_table(table[:100], "a.parquet")
    pq.write_table(table[100:], "b.parquet")
    scores = json.loads(cli("evaluate", ".", "--truth", "label", "--json").out)
    assert scores["accuracy"] == pytest.approx(accuracy(truth, found))
    assert scores["ari"] == pytest.approx(adjusted_rand_score(truth, found))
    nmi = normalized_mutual_info_score(truth, found, average_method="max")
    assert scores["nmi"] == pytest.approx(nmi, abs=1e-12)


def test_minus_one_is_wrong_and_a_missing_class_is_left_out(cli):
    rows = b"Kind,my_cluster\ncat,0\ncat ,0\ndog,-1\ndog,-1\ndog,1\n,1\nNA,0\n"
    done = cli("evaluate", "-", "--truth", "kind", "--cluster", "my_cluster", stdin=rows)
    assert done.out.split()[:2] == ["Accuracy", "60.00%"]
    assert "2 rows of cluster -1" in done.err
    assert "2 rows with no true class" in done.err


def test_nan_and_null_are_missing_classes(cli):
    pq.write_table(pa.table({"y": [1, np.nan, None, 2], "cluster": [0, 0, 1, 1]}), "a.parquet")
    scores = json.loads(cli("evaluate", "a.parquet", "--truth", "y", "--json").out)
    assert (scores["accuracy"], scores["rows"], scores["without_truth"]) == (1, 2, 2)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ("nope", "nope"),
        ("id", "more than 5,000"),
        ("blank", "No row has a true class"),
        ("cluster", "both name"),
        ("*", "Name one column"),
    ],
)
def test_a_column_that_is_no_truth_is_refused(cli, truth, message):
    Path("a.csv").write_text("id,blank,cluster\n" + "".join(f"{i},,0\n" for i in range(6000)))
    assert message in cli("evaluate", "a.csv", "--truth", truth, status=2).err
