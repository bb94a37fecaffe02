"""What a client, a proxy or a service calls during its row. It shares the load's core."""

import functools
import glob
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from . import setup
from .servers import LOAD_CORE, NGINX, pinned, running

# PostgreSQL refuses to run as root.
NOBODY = 65534
TODO = b'{"id":1,"title":"Measure it","done":false}'


@functools.cache
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def origin():
    return f"http://127.0.0.1:{port()}"


def database():
    return f"postgres://bench@127.0.0.1:{port()}/postgres"


def hello():
    """netcore's `http_hello`, which speaks both versions of HTTP."""
    program = setup.example("http_hello")
    return running(lambda port: [program, "--port", port, "--workers", 1], LOAD_CORE, port())


def files():
    return running(NGINX.command(), LOAD_CORE, port())


@contextmanager
def postgres():
    """A new database, in which the example `todos` has made its schema and one row."""
    programs = Path(max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None) or setup.program("initdb")).resolve().parent
    todos, account = setup.example("todos"), {"user": NOBODY, "group": NOBODY} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as folder:
        if account:
            shutil.chown(folder, NOBODY, NOBODY)
        quietly = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, **account}
        place = ["-h", "127.0.0.1", "-p", str(port())]
        subprocess.run([programs / "initdb", "-D", "data", "-U", "bench", "-A", "trust", "--no-sync"], check=True, **quietly)
        with subprocess.Popen(pinned(LOAD_CORE, [programs / "postgres", "-D", "data", "-k", "", "-F", *place]), **quietly) as server:
            try:
                while server.poll() is None and subprocess.run([programs / "pg_isready", "-U", "bench", *place], **quietly).returncode:
                    time.sleep(0.1)
                with running(lambda port: [todos, "--port", port, "--database", database()]) as service:
                    url = f"http://127.0.0.1:{service.port}/todos"
                    subprocess.run([setup.program("curl"), "--noproxy", "*", "-sf", "--json", '{"title":"Measure it"}', url], check=True, stdout=subprocess.DEVNULL)
                yield
            finally:
                server.send_signal(signal.SIGQUIT)
