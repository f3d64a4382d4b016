"""Signals, live pipes and devices, with real processes where nothing else would show it."""

import os
import signal
import time
from pathlib import Path
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamsc.jobs import outputs
from streamsc.jobs.control import Stopped
from streamsc.labelling.results import Tally
from streamsc_cli import signals


def send(child, lines):
    child.stdin.write(b"".join(lines))
    child.stdin.flush()


def test_a_live_csv_row_is_answered_while_the_pipe_is_open(spawn, data, quick, tmp_path):
    child = spawn("stream", "-", *quick, "--keep", "id", "--events", "e", "--checkpoint", "c")
    send(child, data.lines[:281])
    warm = [child.stdout.readline() for _ in range(281)]
    assert not any(b",-1," in line for line in warm)
    assert '"ready"' in (tmp_path / "e").read_text()
    for row in range(280, 283):
        send(child, [data.lines[row + 1]])
        assert child.stdout.readline().startswith(b"%d," % row)
    child.send_signal(signal.SIGTERM)
    assert child.wait(60) == 0
    assert child.stderr.read().endswith(b"Stopped after 283 rows.\n")


def test_ctrl_c_on_a_silent_ipc_pipe_labels_the_held_rows(spawn, data, quick, tmp_path):
    child = spawn("stream", "-", *quick, "-o", "out.parquet")
    # The pipe holds less than this padding, so the write returns only once it is being read.
    table = data.table[:150].append_column("text", pa.array(["text" * 1000] * 150))
    writer = pa.ipc.new_stream(child.stdin, table.schema)
    writer.write_table(table)
    child.stdin.flush()
    time.sleep(0.5)
    child.send_signal(signal.SIGINT)
    assert child.wait(60) == 0
    out = pq.read_table(tmp_path / "out.parquet")
    assert out["id"] == table["id"]
    assert set(out["cluster"].to_pylist()) == {0, 1, 2}
    assert b"Traceback" not in child.stderr.read()
    assert os.listdir(tmp_path) == ["out.parquet"]


def test_a_closed_pipe_ends_the_run_with_one_line(spawn, data):
    child = spawn("assign", data.model, data.path)
    assert child.stdout.readline().startswith(b"id,label,")
    child.stdout.close()
    assert child.wait(60) == 141
    assert child.stderr.read().endswith(b"the program that read it closed the pipe.\n")


@pytest.mark.parametrize("target", ["out.csv", "out/"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_old_output(cli, data, contents, monkeypatch, number, target):
    Path("out.csv").write_text("old")
    monkeypatch.setattr(outputs, "PART_ROWS", 1)
    monkeypatch.setattr(Tally, "of", lambda *_: signal.raise_signal(number))
    assert "Stopped" in cli("assign", data.model, data.path, "-o", target, status=128 + number).err
    assert contents(Path()) == {"out.csv": b"old"}


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("flag", ["-o", "--events", "--model"])
def test_a_full_disk_is_a_clear_error(cli, data, quick, flag):
    done = cli("stream", "-", *quick, flag, "/dev/full", stdin=b"".join(data.lines[:99]), status=2)
    assert "Cannot write /dev/full: No space left on device" in done.err


def test_a_signal_that_comes_twice_at_once_counts_once(monkeypatch):
    with monkeypatch.context() as patch, signals.deferred() as request:
        patch.setattr(signals, "time", mock.Mock(monotonic=iter([5.0, 5.01, 6.0]).__next__))
        signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)
        assert request.status == 143
        with pytest.raises(Stopped):
            signal.raise_signal(signal.SIGTERM)
