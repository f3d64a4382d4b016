import os

import pytest

from local_spark import session


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    """STREAMSC_SPARK=1 runs Spark in one process, and any other value names its master."""
    if not (master := os.environ.get("STREAMSC_SPARK")):
        pytest.skip("set STREAMSC_SPARK=1 to test against PySpark")
    folder, master = tmp_path_factory.mktemp("spark"), "local[2,2]" if master == "1" else master
    with session(folder, master, spark_sql_execution_arrow_maxRecordsPerBatch="700") as running:
        yield running
