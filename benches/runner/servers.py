"""How each server is started, and what is measured of its process."""

import os
import re
import socket
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

from . import setup

START_SECONDS = 60


def pinned(core, command):
    """`command` on the first (0) or the second (1) of the cores that we may use."""
    chosen = sorted(os.sched_getaffinity(0))[core]
    return ["taskset", "--cpu-list", str(chosen), *map(str, command)]


@dataclass(frozen=True)
class Server:
    name: str
    # Builds what it needs, and returns a function from a port to a command line.
    command: Callable
    warm_up: int = 1


def _flags(flags):
    return flags() if callable(flags) else flags


def ours(name, example, flags=()):
    def command():
        path, rest = setup.example(example), _flags(flags)
        return lambda port: [path, "--port", port, "--workers", 1, *rest]

    return Server(name, command)


def peer(name, key=None, flags=()):
    def command():
        path, rest = setup.peer_program("peer"), _flags(flags)
        return lambda port: [path, key or name, port, *rest]

    return Server(name, command)


def netty(mode):
    def command():
        tuning = ["-XX:+UseParallelGC", "-Xms1g", "-Xmx1g", "-Dio.netty.buffer.checkBounds=false", "-Dio.netty.buffer.checkAccessible=false"]
        java = [setup.program("java"), *tuning, "-cp", setup.netty_classpath()]
        return lambda port: [*java, "NettyPeer", mode, port]

    return Server("Netty", command, warm_up=20)


def _configured(name, template, flags, **values):
    def command():
        path, root, file = setup.program(name), setup.files(), setup.OUT / f"{name}.conf"

        def line(port):
            user = "user: root" if os.geteuid() == 0 else ""
            file.write_text(template.format(port=port, root=root, out=setup.OUT, user=user, **{key: get() for key, get in values.items()}))
            return [path, *flags, "-c", file]

        return line

    return Server(name, command)


def nginx(site, **values):
    """`site` is the rest of the `http` block, and `values` are functions that fill it in."""
    template = """daemon off; master_process off; pid "{out}/nginx.pid";
    events {{ worker_connections 4096; }}
    http {{
      access_log off; sendfile on; tcp_nopush on; keepalive_requests 1000000000; open_file_cache max=100;
      client_body_temp_path "{out}"; proxy_temp_path "{out}"; fastcgi_temp_path "{out}";
      uwsgi_temp_path "{out}"; scgi_temp_path "{out}";
    """
    return _configured("nginx", template + site + "}}", ["-e", "stderr"], **values)


NGINX = nginx('server {{ listen 127.0.0.1:{port}; root "{root}"; }}')

H2O = _configured(
    "h2o",
    """{user}
num-threads: 1
listen: {{host: 127.0.0.1, port: {port}}}
file.mime.setdefaulttype: text/plain
file.etag: OFF
hosts: {{default: {{paths: {{/: {{file.dir: "{root}"}}}}}}}}
""",
    ["--mode", "worker"],
)


@dataclass(frozen=True)
class Process:
    pid: int
    port: int

    def cpu_seconds(self):
        """User and system time of all its threads, by the clock of clock_getcpuclockid(3)."""
        return time.clock_gettime((~self.pid << 3) | 2)

    def resident_bytes(self):
        rollup = Path(f"/proc/{self.pid}/smaps_rollup").read_text()
        return 1024 * int(re.search(r"^Rss:\s+(\d+)", rollup, re.M)[1])


@contextmanager
def running(command, core=0, port=None):
    if not port:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
    log = setup.OUT / "servers.log"
    with log.open("a") as output:
        child = subprocess.Popen(pinned(core, command(port)), stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + START_SECONDS
        while True:
            if child.poll() is not None or time.monotonic() > deadline:
                raise setup.Void(f"it did not start; see {log.relative_to(setup.ROOT)}")
            with socket.socket() as client:
                if client.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.05)
        yield Process(child.pid, port)
    finally:
        child.kill()
        child.wait()
