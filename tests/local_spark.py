"""A Spark on this machine, bound to 127.0.0.1 and without a UI, and files as its micro-batches."""

import contextlib
import itertools
import os
import sys
from pathlib import Path
from unittest import mock

import pyarrow.parquet as pq

import streamsc

HOST = "127.0.0.1"


@contextlib.contextmanager
def session(folder, master="local[2]", **more):
    """`more` has Spark's settings, with underscores for dots. A process can have one at a time.

    The master and the workers of a `local-cluster` cannot be without their status pages.
    """
    import pyspark
    from pyspark.sql import SparkSession

    environment = {
        "SPARK_LOCAL_IP": HOST,
        "SPARK_LOCAL_HOSTNAME": HOST,
        "SPARK_HOME": os.path.dirname(pyspark.__file__),
        "SPARK_SCALA_VERSION": "2.13",
        "PYSPARK_PYTHON": sys.executable,
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
    }
    options = {
        "spark.driver.host": HOST,
        "spark.driver.bindAddress": HOST,
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "ERROR",
        "spark.local.dir": str(Path(folder) / "scratch"),
        "spark.sql.warehouse.dir": str(Path(folder) / "warehouse"),
        # Each file is one partition.
        "spark.sql.files.openCostInBytes": "1g",
        "spark.sql.files.maxPartitionBytes": "1g",
    } | {name.replace("_", "."): value for name, value in more.items()}
    with (
        mock.patch.dict(os.environ, environment),
        SparkSession.builder.master(master).config(map=options).getOrCreate() as spark,
    ):
        yield spark


def add_files(folder, table, sizes):
    """Write a table as files of these sizes, which Spark takes in this order."""
    Path(folder).mkdir(exist_ok=True)
    known = len(os.listdir(folder))
    for i, (start, stop) in enumerate(itertools.pairwise([0, *itertools.accumulate(sizes)]), known):
        pq.write_table(table[start:stop], path := Path(folder) / f"{i:05}.parquet")
        os.utime(path, (1e9 + i, 1e9 + i))


def files_stream(spark, folder, files_each=4):
    schema = spark.read.parquet(str(Path(folder) / "00000.parquet")).schema
    reader = spark.readStream.schema(schema).option("maxFilesPerTrigger", files_each)
    return reader.parquet(str(folder))


def drain(frame, folder, output=None, **settings):
    """Take all the rows that there are. The folder gets out/, state/ and events.jsonl."""
    query = streamsc.spark.stream(
        frame,
        output or folder / "out",
        checkpoint=folder / "state",
        events=folder / "events.jsonl",
        trigger={"availableNow": True},
        **settings,
    )
    query.awaitTermination()
    return query
