"""What test_kills.py kills. Its arguments: a folder, and for Kafka a broker and jars."""

import sys
from pathlib import Path

from local_spark import drain, files_stream, session


def main(folder, broker=None, jars=""):
    folder = Path(folder)
    quick = "-XX:TieredStopAtLevel=1"
    options = {"spark_driver_extraJavaOptions": quick, "spark_jars": jars.replace(":", ",")}
    with session(folder, **options) as spark:
        if broker:
            source = {"kafka.bootstrap.servers": broker, "subscribe": "rows"}
            reader = spark.readStream.format("kafka").options(**source, startingOffsets="earliest")
            frame = reader.option("maxOffsetsPerTrigger", 1500).load()
            parsed = "from_json(string(value), 'id long, v array<double>') as message"
            frame = frame.selectExpr(parsed).select("message.*")
        else:
            frame = files_stream(spark, folder / "in", 2)
        drain(frame, folder, sample_size=600, refresh=4000, keep="id")


if __name__ == "__main__":
    main(*sys.argv[1:])
