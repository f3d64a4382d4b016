"""What `streamsc cluster` is timed against: two passes of pyarrow and MiniBatchKMeans."""

import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from sklearn.cluster import MiniBatchKMeans


def batches(path):
    for batch in pq.ParquetFile(path).iter_batches(65_536):
        yield batch, batch["features"].flatten().to_numpy().reshape(len(batch), -1)


def main(source, target, k):
    model, writer = MiniBatchKMeans(int(k), random_state=0), None
    for _, X in batches(source):
        model.partial_fit(X)
    limit = np.quantile(model.transform(X).min(axis=1), 0.999)
    for batch, X in batches(source):
        distances = model.transform(X)
        best, second = np.partition(distances, 1, axis=1)[:, :2].T
        results = {
            "cluster": distances.argmin(axis=1).astype(np.int32),
            "residual": best,
            "margin": 1 - best / second,
            "outlier": best > limit,
        }
        out = pa.record_batch({"features": batch["features"], **results})
        writer = writer or pq.ParquetWriter(target, out.schema, use_dictionary=False)
        writer.write_batch(out)
    writer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
