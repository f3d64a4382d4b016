"""An output folder in which each row appears once, on any file system that Spark can write.

A batch is written under a hidden name. Once the state has it, its files are moved up one by one,
which can be taken up again after a kill, also where a rename is a copy.
"""

from typing import Any

from streamsc.errors import OutputError
from streamsc.io.uris import shown


class Folder:
    def __init__(self, session: Any, location: str) -> None:
        # PySpark has no public way to Hadoop's file systems, with the session's credentials.
        self._path = session._jvm.org.apache.hadoop.fs.Path
        try:
            given = self._path(location)
            self._store = given.getFileSystem(session._jsparkSession.sessionState().newHadoopConf())
            self._root = self._store.makeQualified(given)
        except Exception as error:  # Whatever Java has raised.
            raise OutputError(f"Cannot write to {shown(location)!r}: {_reason(error)}") from None
        self.uri = str(self._root.toString())

    def prepare(self, *, is_new: bool) -> None:
        """Make the folder. A new stream's rows must not mix with others."""
        try:
            self._store.mkdirs(self._root)
            found = self._visible(self._root) if is_new else []
        except Exception as error:
            raise OutputError(f"Cannot write to {shown(self.uri)}: {_reason(error)}") from None
        if found:
            raise OutputError(
                f"The checkpoint is new, but {shown(self.uri)} already holds {found[0]}. Name a "
                "new folder, or the checkpoint of the query that wrote this one."
            )

    def seal(self, labelled: Any, batch_id: int) -> None:
        labelled.write.mode("overwrite").parquet(self._hidden(batch_id).toString())

    def publish(self, batch_id: int) -> None:
        if not self._store.exists(hidden := self._hidden(batch_id)):
            return
        for name in self._visible(hidden):
            target = self._path(self._root, f"part-{batch_id:010}-{name.removeprefix('part-')}")
            self._store.rename(self._path(hidden, name), target)
            if not self._store.exists(target):
                raise OutputError(f"Cannot move {name} into {shown(self.uri)}. Start again.")
        self._store.delete(hidden, True)

    def _hidden(self, batch_id: int) -> Any:
        return self._path(self._root, f"_batch-{batch_id}")

    def _visible(self, folder: Any) -> list[str]:
        names = (status.getPath().getName() for status in self._store.listStatus(folder))
        return sorted(name for name in names if not name.startswith((".", "_")))


def _reason(error: Exception) -> str:
    return str(getattr(error, "java_exception", error))
