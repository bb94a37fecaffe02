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
# Places in the list of the cores that we may use. Two workers have the third, or else share the load's.
SERVER_CORE, LOAD_CORE, TWO_CORES = (0,), (1,), (0, 2)


def pinned(cores, command):
    allowed = sorted(os.sched_getaffinity(0))
    chosen = (allowed[min(core, len(allowed) - 1)] for core in cores)
    return ["taskset", "--cpu-list", ",".join(map(str, chosen)), *map(str, command)]


@dataclass(frozen=True)
class Server:
    name: str
    # Builds what it needs, and returns a function from a port to a command line.
    command: Callable
    warm_up: float = 0.25
    cores: tuple = SERVER_CORE
    is_ours: bool = False


def _flags(flags):
    return flags() if callable(flags) else flags


def ours(name, example, flags=(), workers=1, cores=SERVER_CORE):
    def command():
        path, rest = setup.example(example), _flags(flags)
        return lambda port: [path, "--port", port, "--workers", workers, *rest]

    return Server(name, command, cores=cores, is_ours=True)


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
    """A server that takes a file of settings, whose path follows `flags`."""

    def command():
        path, root, file = setup.program(name.lower()), setup.files(), setup.OUT / f"{name.lower()}.conf"

        def line(port):
            user = "user: root" if os.geteuid() == 0 else ""
            file.write_text(template.format(port=port, root=root, out=setup.OUT, user=user, **{key: get() for key, get in values.items()}))
            return [path, *flags, file]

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
    return _configured("nginx", template + site + "}}", ["-e", "stderr", "-c"], **values)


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
    ["--mode", "worker", "-c"],
)

REDIS = _configured("redis-server", 'bind 127.0.0.1\nport {port}\nsave ""\ndir "{out}"\n', [])


def haproxy(backend):
    template = """global
      nbthread 1
      maxconn 1000
    listen relay
      mode tcp
      bind 127.0.0.1:{port}
      option splice-request
      option splice-response
      timeout connect 60s
      timeout client 60s
      timeout server 60s
      server only 127.0.0.1:{backend}
"""
    return _configured("HAProxy", template, ["-db", "-f"], backend=backend)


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


def _listens(port):
    with socket.socket() as client:
        if client.connect_ex(("127.0.0.1", port)) == 0:
            return True
    return re.search(rf"^ *\d+: 0100007F:{port:04X} ", Path("/proc/net/udp").read_text(), re.M)


@contextmanager
def running(command, cores=SERVER_CORE, port=None):
    if not port:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
    log = setup.OUT / "servers.log"
    with log.open("a") as output:
        child = subprocess.Popen(pinned(cores, command(port)), stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + START_SECONDS
        while not _listens(port):
            if child.poll() is not None or time.monotonic() > deadline:
                raise setup.Void(f"it did not start; see {log.relative_to(setup.ROOT)}")
            time.sleep(0.01)
        yield Process(child.pid, port)
    finally:
        child.kill()
        child.wait()
