"""The descriptions of all clusters as a table."""

import dataclasses
from collections.abc import Callable

import pyarrow as pa

from streamsc.description.clusters import Describer
from streamsc.model.fitted import Fitted

_TRAIT = pa.struct(
    [(name, pa.string()) for name in ("column", "tendency", "value")]
    + [(name, pa.float64()) for name in ("low", "high", "median", "overall_median")]
    + [(name, pa.float64()) for name in ("share", "overall_share")]
)
_SCHEMA = pa.schema(
    {
        "cluster": pa.int32(),
        "name": pa.string(),
        "share": pa.float64(),
        "description": pa.string(),
        "terms": pa.list_(pa.string()),
        "template": pa.string(),
        "profile": pa.list_(_TRAIT),
        "examples": pa.list_(pa.string()),
    }
)


def description_table(fitted: Fitted, name_of: Callable[[int], str]) -> pa.Table:
    describer, shares = Describer(fitted, name_of), fitted.shares
    rows = []
    for index, cluster in enumerate(fitted.clusters.ids.tolist()):
        said = dataclasses.asdict(describer(index))
        identity = {"cluster": cluster, "name": fitted.steering.names.get(cluster)}
        rows.append(said | identity | {"share": shares[index], "description": said["words"]})
    return pa.Table.from_pylist(rows, _SCHEMA)
