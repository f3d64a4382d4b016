import numpy as np
import pandas as pd
import pytest

import streamsc
from synthetic import subspaces, with_ids


@pytest.mark.parametrize("command", ["cluster", "stream"])
def test_init_keeps_ids_and_matches_columns_by_name(cli, command):
    table = pd.DataFrame(subspaces(1200)[0], columns=[f"c{j}" for j in range(20)])
    model = with_ids(streamsc.fit(table[:600]), np.array([4, 11, 12], np.int32))
    model.save("m")
    table.iloc[600:, ::-1].to_parquet("in.parquet", index=False)
    cli(command, "in.parquet", "-o", "out.parquet", "--init", "m")
    assert np.mean(pd.read_parquet("out.parquet")["cluster"] == model.predict(table[600:])) > 0.99
