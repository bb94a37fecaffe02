"""What is compared with what, and the target of each comparison."""

from dataclasses import dataclass

from . import setup
from .loads import H2load, Idle, Load, Messages, Wrk
from .servers import H2O, NGINX, netty, ours, peer


@dataclass
class Row:
    key: str
    title: str
    load: Load
    # The most that the first server may cost: as a ratio to the second, or for memory in bytes.
    # A key stands for the ratio that was measured in that row.
    target: float | str
    servers: list


def _tls_flags():
    cert, key = setup.identity()
    return ["--tls-cert", cert, "--tls-key", key]


HELLO = ours("netcore", "http_hello")
WEB = ours("netcore web", "web_hello")
HYPER, BATCHING_HYPER = peer("hyper"), peer("hyper", "hyper-pipelined")
ACTIX, MINI, FLOOR = peer("actix-web"), peer("may_minihttp"), peer("bare mio", "floor-http")
ECHO = [ours("netcore", "echo"), peer("tokio", "tokio-echo"), peer("bare mio", "floor-echo")]
WEBSOCKET = [ours("netcore", "ws_echo"), peer("fastwebsockets")]
FILES = [ours("netcore web", "bench_web", lambda: ["--static", setup.files()]), NGINX]
TLS = [ours("netcore", "http_hello", _tls_flags), peer("hyper, rustls", "hyper-tls", setup.identity)]
ROUTES = [ours(f"{count:,} routes", "bench_web", ["--routes", count]) for count in (1000, 100)]

_ROWS = [
    Row("http1", "HTTP/1.1", Wrk(), 0.9, [HELLO, HYPER, netty("http1"), MINI, FLOOR]),
    Row("pipelined", "HTTP/1.1, 16 pipelined", Wrk(depth=16), 0.7, [HELLO, BATCHING_HYPER, netty("http1"), MINI, FLOOR]),
    Row("web", "Web server", Wrk(), 0.85, [WEB, ACTIX, HYPER]),
    Row("web-pipelined", "Web server, 16 pipelined", Wrk(depth=16), 0.6, [WEB, ACTIX, BATCHING_HYPER]),
    Row("http2", "HTTP/2", H2load(), 1.0, [HELLO, H2O, peer("hyper", "hyper-h2"), netty("http2")]),
    Row("idle", "Idle connection", Idle(connections=10_000), 1024, [HELLO, HYPER, ACTIX]),
    Row("echo-64", "TCP echo, 64 B", Messages("echo", 64), 0.95, ECHO),
    Row("echo-64k", "TCP echo, 64 KiB", Messages("echo", 64 << 10), 0.95, ECHO),
    Row("ws-64", "WebSocket echo, 64 B", Messages("websocket", 64), 1.0, WEBSOCKET),
    Row("ws-16k", "WebSocket echo, 16 KiB", Messages("websocket", 16 << 10), 1.0, WEBSOCKET),
    Row("broadcast", "Broadcast to 1,000", Messages("broadcast", 64, 1000), 0.7, [ours("netcore", "bench_broadcast"), netty("broadcast")]),
    Row("file-4k", "Static file, 4 KiB", Wrk("/4k.bin", "4k.bin"), 1.1, FILES),
    Row("file-1m", "Static file, 1 MiB", Wrk("/1m.bin", "1m.bin"), 1.1, FILES),
    Row("tls", "HTTP/1.1 over TLS", Wrk(tls=True), 0.9, TLS),
    Row("connect", "A connection for each request", Wrk(close=True), 1.0, [HELLO, HYPER]),
    Row("busy-1k", "1,000 busy connections", Wrk(connections=1000), 0.9, [HELLO, HYPER]),
    Row("busy-10k", "10,000 busy connections", Wrk(connections=10_000), "busy-1k", [HELLO, HYPER]),
    Row("routes", "Ten times the routes", Wrk("/section99/items/42"), 1.1, ROUTES),
]
ROWS = {row.key: row for row in _ROWS}
