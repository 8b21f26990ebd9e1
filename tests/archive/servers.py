"""Servers on loopback that can be told to misbehave."""

import re
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import WSGIRequestHandler, make_server
from werkzeug.wrappers import Request, Response


@contextmanager
def serving(server):
    server.url = f"http://127.0.0.1:{server.server_port}"
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    try:
        yield server
    finally:
        server.shutdown()
        thread.join()
        server.server_close()


class Files(SimpleHTTPRequestHandler):
    """Python's own server, which ignores Range. `server.fault(handler)` may answer in its place."""

    def do_GET(self):
        self.server.requests.append(self.path)
        if not self.server.fault(self):
            super().do_GET()

    def log_message(self, *_):
        pass

    def content(self):
        return Path(self.translate_path(self.path)).read_bytes()

    def answer(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in ({"Content_Length": len(body)} | headers).items():
            if value is not None:
                self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body)
        return True

    def answer_range(self, most=2**30):
        if match := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
            part = self.content()[int(match[1]) : int(match[2]) + 1][:most]
            return self.answer(206 if part else 416, part)
        return False


def web_server(folder):
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Files, directory=folder))
    server.requests, server.fault = [], lambda handler: False
    return serving(server)


class Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


def s3_server():
    """moto. `server.fault(request, response)` may return an error to send in place of its reply."""
    moto = DomainDispatcherApplication(create_backend_app)

    @Request.application
    def application(request):
        response = Response.from_app(moto, request.environ, buffered=True)
        return server.fault(request, response) or response

    server = make_server("127.0.0.1", 0, application, threaded=True, request_handler=Quiet)
    server.fault = lambda request, response: None
    return serving(server)


def s3_error(status, code):
    return Response(f"<Error><Code>{code}</Code><Message>{code}</Message></Error>", status)
