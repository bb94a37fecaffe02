"""The workloads. Each checks a server's answers, and returns a sample: the cost of one request,
and where they apply the rate and the 99th percentile of latency."""

import csv
import http.client
import math
import re
import socket
import ssl
import subprocess
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

from . import setup
from .servers import LOAD_CORE, pinned

PATIENCE = 60
# With the request line and `Host`, these are 12 headers and about 800 bytes.
BROWSER = {
    "User-Agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
    "Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8",
    "Accept-Encoding": "gzip, deflate, br, zstd",
    "Accept-Language": "en-GB,en;q=0.9,de;q=0.8",
    "Connection": "keep-alive",
    "Referer": "https://shop.example/catalogue/garden/tools?page=2&sort=price",
    "Sec-Fetch-Dest": "document",
    "Sec-Fetch-Mode": "navigate",
    "Sec-Fetch-Site": "same-origin",
    "Upgrade-Insecure-Requests": "1",
    "Cookie": f"theme=dark; consent=necessary%2Cstatistics; basket={'5f3a9c1e' * 4}; token={'Zm9yLXRoZS1iZW5j' * 10}",
}


def header_flags(headers):
    return [word for name, value in headers.items() for word in ("-H", f"{name}: {value}")]


def _output(command):
    done = subprocess.run(pinned(LOAD_CORE, command), capture_output=True, text=True)
    if done.returncode:
        raise setup.Void(f"{Path(command[0]).name} failed: {done.stderr.strip()[-200:]}")
    return done.stdout


def _check_response(headers, body, expected):
    if body != expected:
        raise setup.Void("the body is wrong")
    if missing := {"date", "content-type", "content-length"} - {name.lower() for name in headers}:
        raise setup.Void(f"the response has no {', '.join(sorted(missing))}")


class Load:
    unit = "µs"
    needs_fresh_server = False
    # A load that takes long to open its connections, or leaves much in flight, needs longer rounds.
    least_seconds = 0

    def prepare(self):
        """Raises Unavailable if this machine cannot generate the load."""

    def check(self, process):
        """Raises Void if the server gives the wrong answer."""

    def run(self, process, seconds):
        before = process.cpu_seconds()
        count, taken, p99 = self.generate(process.port, max(seconds, self.least_seconds))
        cpu = process.cpu_seconds() - before
        if not count:
            raise setup.Void("nothing was answered")
        return {"cost": cpu / count * 1e6, "rate": count / taken, "p99": p99}


@dataclass
class Wrk(Load):
    path: str = "/plaintext"
    # The name of the file that is the right body.
    file: str = "plaintext"
    connections: int = 128
    depth: int = 1
    tls: bool = False
    close: bool = False
    # The right body, if it is no file.
    answer: bytes | None = None
    # JSON to post.
    posts: str | None = None
    headers: dict = field(default_factory=dict)
    least_seconds: float = 0

    def prepare(self):
        setup.program("wrk")

    def expected(self):
        return self.answer or (setup.files() / self.file).read_bytes()

    def cookies(self, port):
        """Those that the requests send in turn."""
        return []

    def check(self, process):
        address = {"host": "127.0.0.1", "port": process.port, "timeout": PATIENCE}
        if self.tls:
            context = ssl.create_default_context(cafile=setup.identity()[0])
            context.check_hostname = False
            client = http.client.HTTPSConnection(**address, context=context)
        else:
            client = http.client.HTTPConnection(**address)
        with closing(client):
            headers = self.headers | {"Cookie": cookie for cookie in self.cookies(process.port)}
            client.request("POST" if self.posts else "GET", self.path, self.posts, headers)
            response = client.getresponse()
            _check_response(response.headers, response.read(), self.expected())

    def generate(self, port, seconds):
        url = f"{'https' if self.tls else 'http'}://127.0.0.1:{port}{self.path}"
        flags = ["-t1", f"-c{self.connections}", f"-d{math.ceil(seconds) + 1}s", f"--timeout={PATIENCE}s"]
        flags += header_flags(self.headers | ({"Connection": "close"} if self.close else {}))
        arguments = [self.depth, self.posts or "", *self.cookies(port)]
        # wrk counts in whole seconds, and reports as usual when it is interrupted.
        timer = ["timeout", "--foreground", "--preserve-status", "--signal=INT", seconds]
        output = _output([*timer, "wrk", *flags, "-s", Path(__file__).with_name("wrk.lua"), url, "--", *arguments])
        count, micros, received, failed, p99 = map(int, output.splitlines()[-1].split())
        if failed or received < count * len(self.expected()):
            raise setup.Void(f"{failed} errors and {received} bytes for {count} requests")
        # wrk's correction of latency assumes one request for each write.
        return count, micros / 1e6, p99 if self.depth == 1 else None


@dataclass
class Visits(Wrk):
    """Each request reads and changes one of 1,000 sessions."""

    path: str = "/visit"
    sessions: dict = field(default_factory=dict)

    def cookies(self, port):
        return self.sessions[port]

    def check(self, process):
        def log_in(client):
            client.request("GET", "/login")
            with client.getresponse() as response:
                response.read()
                return response.getheader("set-cookie", "").split(";")[0]

        with closing(http.client.HTTPConnection("127.0.0.1", process.port, PATIENCE)) as client:
            self.sessions[process.port] = [log_in(client) for _ in range(1000)]
        super().check(process)


@dataclass
class H2load(Load):
    # The name of the file that is asked for, and is the right body.
    file: str = "plaintext"
    connections: int = 16
    streams: int = 32

    def prepare(self):
        setup.program("h2load")
        setup.program("nghttp")

    def check(self, process):
        url = f"http://127.0.0.1:{process.port}/{self.file}"
        headers = re.findall(r"recv \(stream_id=\d+\) ([\w-]+):", _output(["nghttp", "-nv", url]))
        body = subprocess.run(["nghttp", url], capture_output=True).stdout
        _check_response(headers, body, (setup.files() / self.file).read_bytes())

    def generate(self, port, seconds):
        log = setup.OUT / "h2load.log"
        log.unlink(missing_ok=True)
        flags = [f"-c{self.connections}", f"-m{self.streams}", f"-D{seconds * 1000:.0f}ms", f"--log-file={log}"]
        output = _output(["h2load", *flags, f"http://127.0.0.1:{port}/{self.file}"])
        totals = re.search(r"(\d+) succeeded, (\d+) failed, (\d+) errored, (\d+) timeout", output)
        count, *failed = map(int, totals.groups())
        if any(failed) or not count:
            raise setup.Void(totals[0])
        latencies = sorted(map(int, log.read_bytes().split()[2::3]))
        log.unlink()
        return count, seconds, latencies[len(latencies) * 99 // 100]


class OwnLoad(Load):
    """By the `load` program, which compares every byte."""

    def prepare(self):
        setup.peer_program("load")

    def generate(self, port, seconds):
        flags = [self.kind, port, self.connections, seconds, *self.arguments()]
        count, taken, p99 = _output([setup.peer_program("load"), *flags]).split()
        return int(count), float(taken), int(p99)


@dataclass
class Messages(OwnLoad):
    """Echo, WebSocket or broadcast."""

    kind: str
    size: int
    connections: int = 128

    def arguments(self):
        return [self.size]


@dataclass
class Datagrams(OwnLoad):
    size: int
    connections: int
    in_flight: int
    kind = "udp"

    def arguments(self):
        return [self.size, self.in_flight]


@dataclass
class Http3(OwnLoad):
    file: str
    connections: int
    streams: int
    kind = "http3"

    def arguments(self):
        return [self.streams, setup.identity()[0], setup.files() / self.file]


class Sets(Load):
    """redis-benchmark, which fails at an error. It takes a count and no time, so each server gets
    as many commands as the first one took in that time."""

    FLAGS = "-t set -P 16 -r 10000"
    rate = None

    def prepare(self):
        setup.program("redis-benchmark")

    def check(self, process):
        with socket.create_connection(("127.0.0.1", process.port), PATIENCE) as client, client.makefile("rb") as replies:
            client.sendall(b"SET name value\r\nGET name\r\n")
            if [replies.readline() for _ in range(3)] != [b"+OK\r\n", b"$5\r\n", b"value\r\n"]:
                raise setup.Void("it does not give back what was set")

    def generate(self, port, seconds):
        count = 16 * math.ceil((self.rate or 1e6) * seconds / 16)
        output = _output(["redis-benchmark", "-h", "127.0.0.1", "-p", port, *self.FLAGS.split(), "-n", count, "--csv"])
        (figures,) = csv.DictReader(output.splitlines())
        self.rate = self.rate or float(figures["rps"])
        return count, count / float(figures["rps"]), float(figures["p99_latency_ms"]) * 1000


class Calls(Load):
    """Orders a client to call the row's backend. It compares every body itself."""

    def generate(self, port, seconds):
        with socket.create_connection(("127.0.0.1", port), PATIENCE) as orders:
            orders.sendall(f"{seconds * 1000:.0f}\n".encode())
            return int(orders.makefile().readline() or 0), seconds, None


class Idle(Wrk):
    """The growth of resident memory for each keep-alive connection that has had one request."""

    unit = "B"
    needs_fresh_server = True

    def prepare(self):
        pass

    def run(self, process, seconds):
        before = process.resident_bytes()
        with ExitStack() as stack:
            for _ in range(self.connections):
                client = stack.enter_context(socket.create_connection(("127.0.0.1", process.port), PATIENCE))
                client.sendall(b"GET /plaintext HTTP/1.1\r\nHost: localhost\r\n\r\n")
                response = b""
                while not response.endswith(setup.HELLO):
                    if not (more := client.recv(4096)):
                        raise setup.Void("a connection closed unanswered")
                    response += more
            return {"cost": (process.resident_bytes() - before) / self.connections}
