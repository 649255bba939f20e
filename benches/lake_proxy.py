"""A loopback proxy in front of an S3 server, which records requests and adds delay and faults."""

import contextlib
import enum
import http.client
import itertools
import math
import random
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, unquote, urlsplit

UPSTREAM_SECONDS = 120
HOP_HEADERS = {"connection", "content-length", "transfer-encoding", "expect"}


class Fault(enum.Enum):
    # The store never sees the request.
    ERROR_500 = enum.auto()
    ERROR_503 = enum.auto()
    CUT = enum.auto()
    # The store has carried it out.
    THEN_500 = enum.auto()
    THEN_CUT = enum.auto()
    HALF_REPLY = enum.auto()
    # The store gets it without If-None-Match, as one that lacks conditional writes would treat it.
    IGNORE_CONDITION = enum.auto()


NETWORK_FAULTS = [fault for fault in Fault if fault is not Fault.IGNORE_CONDITION]


@dataclass
class Request:
    # The HTTP method, but LIST for a listing and DELETE for a batch of deletes too.
    method: str
    # Of a listing, the prefix.
    key: str
    query: dict[str, str]
    range: str | None
    request_bytes: int
    start: float
    end: float = math.inf
    # The store's, or 0 if it was not asked.
    status: int = 0
    reply_bytes: int = 0
    fault: Fault | None = None

    @property
    def is_commit(self) -> bool:
        return self.method == "PUT" and "/manifest-" in self.key


# It may also wait, to hold the request back.
Rule = Callable[[Request], Fault | None]


def first(matches: Callable[[Request], bool], *faults: Fault | None) -> Rule:
    """Gives the faults in turn to the first requests that match."""
    left = iter(faults)
    return lambda request: next(left, None) if matches(request) else None


def by_chance(share: float, seed: int, faults: Sequence[Fault] = NETWORK_FAULTS) -> Rule:
    dice = random.Random(seed)
    return lambda _: dice.choice(faults) if dice.random() < share else None


def round_trips(requests: Iterable[Request]) -> int:
    """The length of the longest chain of requests of which each began after the last had ended."""
    count, free_from = 0, -math.inf
    for request in sorted(requests, key=lambda it: it.end):
        if request.start >= free_from:
            count, free_from = count + 1, request.end
    return count


def reserve_port() -> socket.socket:
    """While this is open, the port goes only to a server that asks for it by number."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder


class Proxy:
    def __init__(self, upstream: str, delay_seconds: float = 0.0) -> None:
        self.upstream = urlsplit(upstream).netloc
        self.delay_seconds = delay_seconds
        # Asked before a request goes to the store.
        self.rule: Rule | None = None
        # Called once the store has answered, before the client hears of it.
        self.on_reply: Callable[[Request], object] | None = None
        self.requests: list[Request] = []
        self._holder = reserve_port()
        self._sockets: set[socket.socket] = set()
        self._lock = threading.Lock()
        self.endpoint = f"http://127.0.0.1:{self._holder.getsockname()[1]}"
        self.start()

    def __enter__(self) -> "Proxy":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._holder.close()

    def start(self) -> None:
        listener = socket.create_server(self._holder.getsockname(), backlog=256)
        self._sockets.add(listener)
        threading.Thread(target=self._accept, args=[listener], daemon=True).start()

    def stop(self) -> None:
        """As if the store had died: open connections break, and new ones are refused."""
        with self._lock:
            sockets, self._sockets = self._sockets, set()
        for open_socket in sockets:
            with contextlib.suppress(OSError):
                open_socket.shutdown(socket.SHUT_RDWR)

    @contextlib.contextmanager
    def recording(self) -> Iterator[list[Request]]:
        """After the block, the list has the requests that began in it."""
        start = len(self.requests)
        seen: list[Request] = []
        yield seen
        seen += self.requests[start:]

    def _accept(self, listener: socket.socket) -> None:
        with listener, contextlib.suppress(OSError):
            while True:
                connection, _ = listener.accept()
                with self._lock:
                    if listener not in self._sockets:
                        return connection.close()
                    self._sockets.add(connection)
                threading.Thread(target=self._converse, args=[connection], daemon=True).start()

    def _converse(self, connection: socket.socket) -> None:
        with connection, contextlib.suppress(OSError):
            _Conversation(self, connection)
        with self._lock:
            self._sockets.discard(connection)


class _Conversation(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def __init__(self, proxy: Proxy, connection: socket.socket) -> None:
        self.proxy = proxy
        super().__init__(connection, ("127.0.0.1", 0), None)  # type: ignore[arg-type]

    def _relay(self) -> None:
        size = int(self.headers.get("content-length", 0))
        request = self._describe(size)
        body = self.rfile.read(size)
        if len(body) < size:
            raise ConnectionAbortedError
        self.proxy.requests.append(request)
        time.sleep(self.proxy.delay_seconds)
        rule = self.proxy.rule
        fault = request.fault = rule(request) if rule else None

        status, headers, content = _failure(503 if fault is Fault.ERROR_503 else 500)
        if fault not in (Fault.ERROR_500, Fault.ERROR_503, Fault.CUT):
            reply = self._forward(body, is_conditional=fault is not Fault.IGNORE_CONDITION)
            request.status, request.reply_bytes = reply[0], len(reply[2])
            if on_reply := self.proxy.on_reply:
                on_reply(request)
            if fault is not Fault.THEN_500:
                status, headers, content = reply

        if self.command == "HEAD":
            content = b""
        lines = itertools.chain([f"HTTP/1.1 {status} -"], map(": ".join, headers), ["", ""])
        head = "\r\n".join(lines).encode("latin-1")
        # Before the reply, so that a request that follows from it is seen to.
        request.end = time.monotonic()
        if fault is Fault.HALF_REPLY:
            self.wfile.write(head + content[: len(content) // 2] if content else head[:20])
        if fault in (Fault.CUT, Fault.THEN_CUT, Fault.HALF_REPLY):
            raise ConnectionAbortedError
        self.wfile.write(head + content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = _relay

    def _describe(self, size: int) -> Request:
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query, keep_blank_values=True))
        method, key = self.command, unquote(url.path)[1:].partition("/")[2]
        if "list-type" in query:
            method, key = "LIST", query.get("prefix", "")
        elif "delete" in query:
            method = "DELETE"
        return Request(method, key, query, self.headers.get("range"), size, time.monotonic())

    def _forward(
        self, body: bytes, is_conditional: bool
    ) -> tuple[int, list[tuple[str, str]], bytes]:
        dropped = HOP_HEADERS if is_conditional else HOP_HEADERS | {"if-none-match"}
        sent = {name: value for name, value in self.headers.items() if name.lower() not in dropped}
        store = http.client.HTTPConnection(self.proxy.upstream, timeout=UPSTREAM_SECONDS)
        with contextlib.closing(store):
            store.request(self.command, self.path, body or None, sent)
            reply = store.getresponse()
            content = reply.read()
        headers = [it for it in reply.getheaders() if it[0].lower() not in HOP_HEADERS]
        length = reply.getheader("content-length", "0") if self.command == "HEAD" else len(content)
        return reply.status, [*headers, ("Content-Length", str(length))], content


def _failure(status: int) -> tuple[int, list[tuple[str, str]], bytes]:
    code = "SlowDown" if status == 503 else "InternalError"
    content = f"<Error><Code>{code}</Code><Message>A test's fault</Message></Error>".encode()
    return status, [("Content-Length", str(len(content)))], content
