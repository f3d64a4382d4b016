"""The mistakes that a frame's schema shows, before any job runs."""

from typing import Any

import pyarrow as pa

from streamsc.errors import InputError, SettingError
from streamsc.io.convert import nesting, values
from streamsc.io.convert.buffers import empty_batch
from streamsc.io.convert.columns import locate
from streamsc.io.features.extras import Extras
from streamsc.io.features.picking import named_kinds, picked
from streamsc.preprocess.sentences import Sentences
from streamsc.settings import Settings


def check_frame(frame: Any, settings: Settings, extras: Extras, *, streaming: bool) -> None:
    home = type(frame).__module__
    if not home.startswith("pyspark.sql") or not hasattr(frame, "mapInArrow"):
        raise SettingError(
            f"frame is a {type(frame).__name__}, but must be a pyspark.sql.DataFrame. For other "
            f"inputs use streamsc.{'run' if streaming else 'fit'}."
        )
    if frame.isStreaming != streaming:
        raise SettingError(
            "The frame is not streaming. Make it with spark.readStream, or use streamsc.spark.fit."
            if streaming
            else "The frame is streaming, so it has no end. Use streamsc.spark.stream."
        )
    if ".connect." in home:
        raise SettingError(
            "streamsc runs on the driver, which Spark Connect keeps out of reach. Submit the "
            "program with spark-submit."
        )
    if not isinstance(extras.weights, str | None) or not isinstance(extras.hints, str | None):
        raise SettingError("On Spark, sample_weight and hints must be the names of columns.")
    locate(frame.columns, frame.columns)  # This refuses a name that two columns share.
    schema = frame.sparkSession.createDataFrame([], frame.schema).toArrow().schema
    _check_columns(empty_batch(schema), settings, extras)
    if settings.embed:
        Sentences.of(settings.embed)


def _check_columns(outer: pa.RecordBatch, settings: Settings, extras: Extras) -> None:
    batch, names = nesting.unnested(outer), outer.schema.names
    is_raw = {"value", "offset", "timestampType"} <= set(names) and settings.features is None
    if is_raw and outer.schema.field("value").type == pa.binary():
        raise InputError(
            "The frame holds Kafka's messages as bytes. Parse them first, as in frame.select("
            "from_json(frame.value.cast('string'), SCHEMA).alias('m')).select('m.*')."
        )

    def find(selection: Any, setting: str) -> list[int]:
        return [] if selection is None else picked(selection, batch, len(names), setting)

    find(settings.features, "features")
    named_kinds(settings.strings, find, find(settings.exclude, "exclude"))
    locate(extras.columns, names)
    for name in filter(None, [*extras.columns, settings.time]):
        if pa.types.is_nested(kind := batch.schema.types[locate([name], batch.schema.names)[0]]):
            raise SettingError(
                f"The column {name!r} holds {kind}, but a row needs one value of it."
            )
    if settings.embed and not any(map(values.is_text, batch.schema.types)):
        raise SettingError("`embed` needs a column of text, and the frame has no strings.")
