"""No message or traceback shows a URI's password. None of these URIs reaches a network."""

import traceback

import numpy as np
import pytest

import streamsc
from streamsc_cli.app import invoke

PASSWORDS = ["hunter2", "hun/ter2", "hun ter2", "hun@ter2#%", "hun?ter2"]
URIS = [f"nowhere://me:{word}@store/rows" for word in PASSWORDS] + ["nowhere://a/b?key=hunter2"]


@pytest.mark.parametrize("uri", URIS)
def test_python(uri):
    model = streamsc.fit(np.eye(3), 1)
    for call in (streamsc.fit, streamsc.Model.load, streamsc.SubspaceClusterer.load, model.save):
        with pytest.raises(streamsc.StreamscError, match="nowhere://") as caught:
            call(uri)
        text = "".join(traceback.format_exception(caught.value))
        assert "hun" not in text
        assert "ter2" not in text


@pytest.mark.parametrize("uri", URIS)
def test_the_command_line(uri, capfd):
    for line in (["inspect", uri], ["cluster", uri], ["report", uri]):
        assert invoke(line) == 2
        assert "ter2" not in capfd.readouterr().err
