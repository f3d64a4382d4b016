"""Moto's S3 on loopback, with every look-up of cloud credentials turned off."""

import contextlib
import logging
import os
import threading
import types
import urllib.parse
from unittest import mock

ENVIRONMENT = {
    "AWS_ACCESS_KEY_ID": "testing",
    "AWS_SECRET_ACCESS_KEY": "testing",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "NO_PROXY": "127.0.0.1",
    "no_proxy": "127.0.0.1",
}


@contextlib.contextmanager
def object_store():
    """Gives `uri(key)`, pyarrow's `files`, the `requests` so far, and `refuse(request)` to set.

    That may give a status with S3's code, such as "403 AccessDenied", with which to answer.
    """
    with mock.patch.dict(os.environ, ENVIRONMENT):
        from moto.moto_server.werkzeug_app import create_backend_app
        from pyarrow import fs
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        app, store = create_backend_app("s3"), types.SimpleNamespace(requests=[], refuse=None)

        def counted(environ, respond):
            query = urllib.parse.unquote(environ["QUERY_STRING"])
            store.requests.append(f"{environ['REQUEST_METHOD']} {environ['PATH_INFO']}?{query}")
            if status := store.refuse and store.refuse(store.requests[-1]):
                environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
                error = f"<Error><Code>{status.split()[1]}</Code></Error>".encode()
                error = b"" if environ["REQUEST_METHOD"] == "HEAD" else error
                respond(status, [("Content-Length", str(len(error)))])
                return [error]
            return app(environ, respond)

        server = make_server("127.0.0.1", 0, counted, threaded=True)
        thread = threading.Thread(target=server.serve_forever, args=(0.05,))
        thread.start()
        try:
            query = f"scheme=http&endpoint_override=127.0.0.1:{server.port}&region=us-east-1"
            store.uri = lambda key: f"s3://testing:secret@bucket/{key}?{query}"
            store.files = fs.FileSystem.from_uri(store.uri("") + "&allow_bucket_creation=true")[0]
            store.files.create_dir("bucket")
            yield store
        finally:
            server.shutdown()
            thread.join()
