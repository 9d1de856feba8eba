"""The page and its data over HTTP. Browsers ask when they are ready, so nothing queues up for a slow one."""

import logging
import math
import socket
import socketserver
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import orjson

from appliance.view.scene import Source, history_json, scene_json
from drivers.network.hosts import endpoint, is_loopback

MAX_CONNECTIONS = 100
IDLE_S = 10.0
JSON, TEXT = "application/json", "text/plain"
TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}

log = logging.getLogger(__name__)


class PageServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, host: str, port: int, source: Source) -> None:
        self.address_family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        super().__init__(address, _Handler)  # type: ignore[arg-type]
        self.source = source
        self.local = is_loopback(str(address[0]))
        self.host = host.lower()
        self.static = {
            f"/{file.name}": (kind, file.read_bytes())
            for file in (files(__package__) / "static").iterdir()
            if (kind := TYPES.get(file.name.rpartition(".")[2]))
        }
        self.static["/"] = self.static["/index.html"]
        self._room = threading.Semaphore(MAX_CONNECTIONS)

    @property
    def url(self) -> str:
        host = socket.gethostname() if self.host in ("0.0.0.0", "::") else self.host
        return f"http://{endpoint(host, self.server_address[1])}/"

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._room.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser may go away at any moment
            log.exception("A request failed")


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    protocol_version, server_version, sys_version = "HTTP/1.1", "phasoredge", ""
    timeout, disable_nagle_algorithm = IDLE_S, True

    def do_GET(self) -> None:
        try:
            status, kind, body = self._answer()
        except ValueError:
            status, kind, body = HTTPStatus.BAD_REQUEST, TEXT, b"The request makes no sense.\n"
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def end_headers(self) -> None:
        for name, value in HEADERS.items():
            self.send_header(name, value)
        super().end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        """A page asks several times a second."""

    def _answer(self) -> tuple[HTTPStatus, str, bytes]:
        # Any web site can point its own name at loopback, and then read whatever answers there.
        host = urlsplit(f"//{self.headers.get('Host', '')}").hostname or ""
        if self.server.local and not (is_loopback(host) or host in (self.server.host, "localhost.")):
            return HTTPStatus.FORBIDDEN, TEXT, f"This page answers only as {self.server.url}\n".encode()
        url = urlsplit(self.path)
        if url.path in self.server.static:
            return HTTPStatus.OK, *self.server.static[url.path]
        if body := _data(self.server.source, url.path, dict(parse_qsl(url.query))):
            return HTTPStatus.OK, JSON, body
        return HTTPStatus.NOT_FOUND, TEXT, b"There is nothing here.\n"


def _data(source: Source, path: str, query: dict[str, str]) -> bytes | None:
    at = float(query["at"]) if "at" in query else None
    if at is not None and not math.isfinite(at):
        raise ValueError(at)
    if path == "/data/scene":
        scene = scene_json(source.scene(at), query.get("have", ""))
        return orjson.dumps(scene, option=orjson.OPT_SERIALIZE_NUMPY)
    if path == "/data/model" and (diagram := source.diagram):
        return diagram.json
    if path == "/data/history":
        diagram, states, bus = source.diagram, source.recent(at), int(query.get("bus", ""))
        if diagram and diagram is source.diagram and 0 <= bus < len(diagram.model["buses"]["name"]):
            return orjson.dumps(history_json(diagram, states, bus))
    return None
