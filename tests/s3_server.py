"""moto's S3 server on loopback, behind a layer that records requests and can refuse them."""

import io
import logging
import threading
from contextlib import contextmanager
from uuid import uuid4
from xml.etree import ElementTree

import s3fs
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

KEY, SECRET = "dummy-access-key", "dummy-secret-key"


class Bucket:
    """`refuse(method, key)` may be set to a function that says which requests get an error.

    A listing is a GET of the key "". Each key of a bulk delete is asked about as a DELETE.
    """

    def __init__(self, endpoint):
        self.name = f"test-{uuid4().hex}"
        self.url = f"s3://{self.name}"
        self.options = {"endpoint_url": endpoint, "key": KEY, "secret": SECRET}
        self.fs = s3fs.S3FileSystem(**self.options, use_listings_cache=False)
        self.requests = []
        self.refuse = None

    def contents(self, prefix=""):
        files = self.fs.find(f"{self.name}/{prefix}")
        return {file.removeprefix(f"{self.name}/"): self.fs.cat_file(file) for file in files}


class Server:
    def __init__(self):
        self.moto = DomainDispatcherApplication(create_backend_app)
        self.http = make_server("127.0.0.1", 0, self.answer, threaded=True)
        self.buckets = {}

    def answer(self, request, respond):
        name, _, key = request["PATH_INFO"].lstrip("/").partition("/")
        method = "COPY" if "HTTP_X_AMZ_COPY_SOURCE" in request else request["REQUEST_METHOD"]
        if bucket := self.buckets.get(name):
            bucket.requests.append((method, key))
            if bucket.refuse and method == "POST" and request["QUERY_STRING"].startswith("delete"):
                return self.delete_allowed(bucket, request, respond)
            if bucket.refuse and bucket.refuse(method, key):
                request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
                respond("403 Forbidden", [("Content-Type", "application/xml")])
                # Like S3, it quotes the key.
                message = f"<Code>AccessDenied</Code><Message>Not for {KEY}</Message>"
                return [f"<Error>{message}</Error>".encode()]
        return self.moto(request, respond)

    def delete_allowed(self, bucket, request, respond):
        """Like S3, answer a bulk delete with 200, and list the refused keys in the body."""
        asked = ElementTree.fromstring(request["wsgi.input"].read(int(request["CONTENT_LENGTH"])))
        errors = ""
        for key in (element.text for element in asked.findall(".//{*}Key")):
            if bucket.refuse("DELETE", key):
                errors += f"<Error><Key>{key}</Key><Code>AccessDenied</Code></Error>"
            else:
                single = {
                    "REQUEST_METHOD": "DELETE",
                    "PATH_INFO": f"/{bucket.name}/{key}",
                    "RAW_URI": f"/{bucket.name}/{key}",
                    "QUERY_STRING": "",
                    "CONTENT_LENGTH": "0",
                    "wsgi.input": io.BytesIO(),
                }
                list(self.moto(request | single, lambda *_: None))
        respond("200 OK", [("Content-Type", "application/xml")])
        return [f"<DeleteResult>{errors}</DeleteResult>".encode()]

    @contextmanager
    def bucket(self):
        bucket = Bucket(f"http://127.0.0.1:{self.http.server_port}")
        bucket.fs.mkdir(bucket.name)
        self.buckets[bucket.name] = bucket
        try:
            yield bucket
        finally:
            del self.buckets[bucket.name]


@contextmanager
def serving():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = Server()
    thread = threading.Thread(target=server.http.serve_forever, daemon=True)
    thread.start()
    try:
        yield server
    finally:
        server.http.shutdown()
        thread.join()
        server.http.server_close()
