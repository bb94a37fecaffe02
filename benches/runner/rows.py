"""What is compared with what, and the target of each comparison."""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Callable

from . import backends, setup
from .loads import BROWSER, Calls, Datagrams, H2load, Http3, Idle, Load, Messages, Sets, Visits, Wrk
from .servers import H2O, NGINX, REDIS, TWO_CORES, haproxy, netty, nginx, ours, peer


@dataclass
class Row:
    key: str
    title: str
    load: Load
    # The most that the first server may cost: as a ratio to the second, or for memory in bytes.
    # A key stands for the ratio that was measured in that row.
    target: float | str
    servers: list
    # Runs what the servers call, while they are measured.
    backend: Callable = nullcontext
    # Whether the target must be met against every other server, and not only the second.
    against_all: bool = False

    def rivals(self):
        """The servers that the target is set against."""
        return self.servers[1:] if self.against_all else self.servers[1:2]


def _tls_flags():
    cert, key = setup.identity()
    return ["--tls-cert", cert, "--tls-key", key]


def _clients(flags, key):
    def url():
        return f"{backends.origin()}/plaintext"

    return [ours("netcore", "bench_client", lambda: ["--url", url(), *flags]), peer("hyper-util", key, lambda: [url()])]


HELLO = ours("netcore", "http_hello")
WEB = ours("netcore web", "web_hello")
HYPER, BATCHING_HYPER = peer("hyper"), peer("hyper", "hyper-pipelined")
ACTIX, MINI, FLOOR = peer("actix-web"), peer("may_minihttp"), peer("bare mio", "floor-http")
NTEX = peer("ntex, io_uring", "ntex")
ECHO = [ours("netcore", "echo"), peer("tokio", "tokio-echo"), peer("bare mio", "floor-echo")]
WEBSOCKET = [ours("netcore", "ws_echo"), peer("fastwebsockets")]
UDP = [ours("netcore", "bench_udp"), peer("tokio", "tokio-udp")]
FILES = ours("netcore web", "bench_web", lambda: ["--static", setup.files()])
H3 = peer("h3, quinn", "h3", lambda: [*setup.identity(), setup.files()])
HELLO_ON_HTTP3 = ours("netcore", "http_hello", lambda: ["--http3", *_tls_flags()])
FILES_ON_HTTP3 = ours("netcore web", "bench_web", lambda: ["--static", setup.files(), "--http3", *_tls_flags()])
WORKERS = [ours(name, "bench_web", ["--sessions"], count, TWO_CORES) for name, count in (("two workers", 2), ("one worker", 1))]
RELAYS = [ours("netcore", "tcp_proxy", lambda: ["--to", f"127.0.0.1:{backends.port()}"]), haproxy(backends.port)]
TLS = [ours("netcore", "http_hello", _tls_flags), peer("hyper, rustls", "hyper-tls", setup.identity)]
ROUTES = [ours(f"{count:,} routes", "bench_web", ["--routes", count]) for count in (1000, 100)]
LINES = [ours("a conversation", "bench_lines", ["--conversation"]), ours("a handler", "bench_lines")]
RELAYING_NGINX = nginx(
    """upstream hello {{ server 127.0.0.1:{backend}; keepalive 256; keepalive_requests 1000000000; }}
    server {{ listen 127.0.0.1:{port}; location / {{
      proxy_pass http://hello; proxy_http_version 1.1; proxy_set_header Connection "";
      proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for; }} }}""",
    backend=backends.port,
)
PROXIES = [ours("netcore", "reverse_proxy", lambda: ["--to", backends.origin()]), RELAYING_NGINX]
USER = '"name":"Ada Lovelace","tags":["analyst","poet"]'
TOKEN = {"Content-Type": "application/json", "Authorization": "Bearer secret"}
UPDATE = Wrk("/users/42", posts=f"{{{USER}}}", headers=TOKEN, answer=f'{{"id":42,{USER},"tenant":7}}'.encode())
APPLICATIONS = [ours("netcore web", "bench_application"), peer("actix-web", "actix-application"), peer("axum", "axum-application")]
TODOS = [ours("netcore web", "todos", lambda: ["--database", backends.database()]), peer("axum", "axum-todos", lambda: [backends.database()])]

_ROWS = [
    Row("http1", "HTTP/1.1", Wrk(), 0.9, [HELLO, HYPER, netty("http1"), NTEX, MINI, FLOOR]),
    Row("pipelined", "HTTP/1.1, 16 pipelined", Wrk(depth=16), 0.65, [HELLO, BATCHING_HYPER, netty("http1"), NTEX, MINI, FLOOR]),
    Row("web", "Web server", Wrk(), 0.85, [WEB, ACTIX, HYPER]),
    Row("web-pipelined", "Web server, 16 pipelined", Wrk(depth=16), 0.52, [WEB, ACTIX, BATCHING_HYPER]),
    Row("browser", "A browser's request", Wrk(headers=BROWSER), 0.9, [WEB, HYPER]),
    Row("http2", "HTTP/2", H2load(), 0.7, [HELLO, H2O, peer("hyper", "hyper-h2"), netty("http2")]),
    Row("http3", "HTTP/3", Http3("plaintext", 16, 16), 0.7, [HELLO_ON_HTTP3, H3]),
    Row("idle", "Idle connection", Idle(connections=10_000), 768, [HELLO, HYPER, ACTIX]),
    Row("echo-64", "TCP echo, 64 B", Messages("echo", 64), 0.95, ECHO),
    Row("echo-64k", "TCP echo, 64 KiB", Messages("echo", 64 << 10), 0.95, ECHO),
    Row("udp", "UDP echo, 64 B", Datagrams(64, 16, 8), 0.8, UDP),
    Row("ws-64", "WebSocket echo, 64 B", Messages("websocket", 64), 1.0, WEBSOCKET),
    Row("ws-16k", "WebSocket echo, 16 KiB", Messages("websocket", 16 << 10), 1.0, WEBSOCKET),
    Row("broadcast", "Broadcast to 1,000", Messages("broadcast", 64, 1000), 0.7, [ours("netcore", "bench_broadcast"), netty("broadcast")]),
    Row("file-4k", "Static file, 4 KiB", Wrk("/4k.bin", "4k.bin"), 0.9, [FILES, NGINX]),
    Row("file-1m", "Static file, 1 MiB", Wrk("/1m.bin", "1m.bin", least_seconds=1.5), 1.1, [FILES, NGINX]),
    Row("http2-file-4k", "HTTP/2 file, 4 KiB", H2load("4k.bin", 16, 16), 1.0, [FILES, H2O]),
    Row("http2-file-1m", "HTTP/2 file, 1 MiB", H2load("1m.bin", 8, 4), 1.0, [FILES, H2O]),
    Row("http3-file-1m", "HTTP/3 file, 1 MiB", Http3("1m.bin", 4, 2), 0.95, [FILES_ON_HTTP3, H3]),
    Row("tls", "HTTP/1.1 over TLS", Wrk(tls=True, least_seconds=2), 0.9, TLS),
    Row("connect", "A connection for each request", Wrk(close=True), 1.0, [HELLO, HYPER]),
    Row("busy-1k", "1,000 busy connections", Wrk(connections=1000), 0.9, [HELLO, HYPER]),
    Row("busy-10k", "10,000 busy connections", Wrk(connections=10_000, least_seconds=2), "busy-1k", [HELLO, HYPER]),
    Row("routes", "Ten times the routes", Wrk("/section99/items/42"), 1.1, ROUTES),
    Row("workers", "Sessions on two workers", Visits(), 1.05, WORKERS),
    Row("kv", "Redis's SET, 16 pipelined", Sets(), 0.7, [ours("netcore", "kv_server"), REDIS]),
    Row("tcp-proxy", "TCP proxy, 1 MiB", Wrk("/1m.bin", "1m.bin", connections=32), 1.0, RELAYS, backends.files),
    Row("conversation", "Line echo", Messages("echo", 64), 1.1, LINES),
    Row("client", "HTTP/1.1 client", Calls(), 0.9, _clients([], "hyper-client"), backends.hello),
    Row("client-http2", "HTTP/2 client", Calls(), 0.9, _clients(["--http2"], "hyper-client-h2"), backends.hello),
    Row("proxy", "Reverse proxy", Wrk(), 0.9, PROXIES, backends.hello),
    Row("application", "JSON behind three middleware", UPDATE, 0.85, APPLICATIONS, against_all=True),
    Row("todos", "A read from PostgreSQL", Wrk("/todos/1", connections=32, answer=backends.TODO), 1.0, TODOS, backends.postgres),
]
ROWS = {row.key: row for row in _ROWS}
