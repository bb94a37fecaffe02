"""The workloads. Each checks a server's answers, and returns a sample: the cost of one request,
and where they apply the rate and the 99th percentile of latency."""

import http.client
import re
import socket
import ssl
import subprocess
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from . import setup
from .servers import pinned

PATIENCE = 60


def _output(command):
    done = subprocess.run(pinned(1, command), capture_output=True, text=True)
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

    def prepare(self):
        """Raises Unavailable if this machine cannot generate the load."""

    def check(self, process):
        """Raises Void if the server gives the wrong answer."""

    def run(self, process, seconds):
        before = process.cpu_seconds()
        count, taken, p99 = self.generate(process.port, seconds)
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
    # JSON to post, with a token.
    posts: str | None = None

    def prepare(self):
        setup.program("wrk")

    def expected(self):
        return self.answer or (setup.files() / self.file).read_bytes()

    def headers(self):
        return {"Content-Type": "application/json", "Authorization": "Bearer secret"} if self.posts else {}

    def check(self, process):
        address = {"host": "127.0.0.1", "port": process.port, "timeout": PATIENCE}
        if self.tls:
            context = ssl.create_default_context(cafile=setup.identity()[0])
            context.check_hostname = False
            client = http.client.HTTPSConnection(**address, context=context)
        else:
            client = http.client.HTTPConnection(**address)
        with closing(client):
            client.request("POST" if self.posts else "GET", self.path, self.posts, self.headers())
            response = client.getresponse()
            _check_response(response.headers, response.read(), self.expected())

    def generate(self, port, seconds):
        url = f"{'https' if self.tls else 'http'}://127.0.0.1:{port}{self.path}"
        flags = ["-t1", f"-c{self.connections}", f"-d{seconds}s", f"--timeout={PATIENCE}s"]
        flags += ["-H", "Connection: close"] if self.close else []
        flags += [word for name, value in self.headers().items() for word in ("-H", f"{name}: {value}")]
        arguments = [self.depth, *filter(None, [self.posts])]
        output = _output(["wrk", *flags, "-s", Path(__file__).with_name("wrk.lua"), url, "--", *arguments])
        count, micros, received, failed, p99 = map(int, output.splitlines()[-1].split())
        if failed or received < count * len(self.expected()):
            raise setup.Void(f"{failed} errors and {received} bytes for {count} requests")
        # wrk's correction of latency assumes one request for each write.
        return count, micros / 1e6, p99 if self.depth == 1 else None


class H2load(Load):
    def prepare(self):
        setup.program("h2load")
        setup.program("nghttp")

    def check(self, process):
        url = f"http://127.0.0.1:{process.port}/plaintext"
        headers = re.findall(r"recv \(stream_id=\d+\) ([\w-]+):", _output(["nghttp", "-nv", url]))
        _check_response(headers, _output(["nghttp", url]).encode(), setup.HELLO)

    def generate(self, port, seconds):
        log = setup.OUT / "h2load.log"
        log.unlink(missing_ok=True)
        flags = ["-c16", "-m32", f"-D{seconds}", f"--log-file={log}"]
        output = _output(["h2load", *flags, f"http://127.0.0.1:{port}/plaintext"])
        totals = re.search(r"(\d+) succeeded, (\d+) failed, (\d+) errored, (\d+) timeout", output)
        count, *failed = map(int, totals.groups())
        if any(failed) or not count:
            raise setup.Void(totals[0])
        with log.open() as lines:
            latencies = sorted(int(line.split()[2]) for line in lines)
        log.unlink()
        return count, seconds, latencies[len(latencies) * 99 // 100]


@dataclass
class Messages(Load):
    """Echo, WebSocket or broadcast, by the `load` program, which compares every byte."""

    kind: str
    size: int
    connections: int = 128

    def prepare(self):
        setup.peer_program("load")

    def generate(self, port, seconds):
        flags = [self.kind, port, self.connections, self.size, seconds]
        count, taken, p99 = _output([setup.peer_program("load"), *flags]).split()
        return int(count), float(taken), int(p99)


class Calls(Load):
    """Orders a client to call the row's backend. It compares every body itself."""

    def generate(self, port, seconds):
        with socket.create_connection(("127.0.0.1", port), PATIENCE) as orders:
            orders.sendall(f"{seconds}\n".encode())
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
