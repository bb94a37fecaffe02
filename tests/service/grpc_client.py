"""The client's side of grpc.rs: python3 grpc_client.py SCENARIO HOST:PORT."""

import queue
import sys
import time

import grpc
from grpc import StatusCode

PATIENCE = 240
channel = grpc.insecure_channel(sys.argv[2], options=[("grpc.enable_http_proxy", 0)])


def fails(action, code, details=None):
    try:
        action()
    except grpc.RpcError as error:
        assert error.code() == code and details in (None, error.details()), error
    else:
        raise AssertionError(f"expected {code}")


def wait_until_nothing_is_open():
    start = time.monotonic()
    while (count := channel.unary_unary("/test.Test/Open")(b"", timeout=PATIENCE)) != b"1":
        assert time.monotonic() - start < 60, f"{int(count) - 1} calls are still open"
        time.sleep(0.01)


class Chat:
    def __init__(self):
        self.lines = queue.Queue()
        self.call = channel.stream_stream("/test.Test/Chat")(iter(self.lines.get, None), timeout=PATIENCE)

    def exchange(self, line):
        self.lines.put(line)
        assert next(self.call) == line

    def finish(self):
        self.lines.put(None)
        assert list(self.call) == [] and self.call.code() == StatusCode.OK


def unary():
    for message in [b"", b"hello", bytes(range(256)) * 12_000]:
        echo = channel.unary_unary("/test.Test/Echo")
        reply, call = echo.with_call(message, metadata=[("note", "kept")], timeout=PATIENCE)
        assert reply == message and ("note", "kept") in call.initial_metadata()
    fails(lambda: channel.unary_unary("/test.Test/Refuse")(b""), StatusCode.NOT_FOUND, "no café here")
    for absent in ["/test.Test/Absent", "/test.Absent/Call"]:
        fails(lambda: channel.unary_unary(absent)(b""), StatusCode.UNIMPLEMENTED)


def streaming():
    pieces = (b"x" * 10_000 for _ in range(2000))
    assert channel.stream_unary("/test.Test/Sum")(pieces, timeout=PATIENCE) == b"20000000"
    got = []
    copies = channel.unary_stream("/test.Test/ThenFail")(b"y" * 1000, timeout=PATIENCE)
    fails(lambda: got.extend(copies), StatusCode.ABORTED, "enough")
    assert got == [b"y" * 1000] * 1000
    chat = Chat()
    for number in range(100):
        chat.exchange(b"%d" % number)
    chat.finish()


def deadlines():
    wait_until_nothing_is_open()
    fails(lambda: channel.unary_unary("/test.Test/Hang")(b"", timeout=0.5), StatusCode.DEADLINE_EXCEEDED)
    fails(lambda: list(channel.unary_stream("/test.Test/Watch")(b"", timeout=0.5)), StatusCode.DEADLINE_EXCEEDED)
    wait_until_nothing_is_open()


def cancellations():
    chat, watch = Chat(), channel.unary_stream("/test.Test/Watch")
    for number in range(5000):
        call = watch(b"first", timeout=PATIENCE)
        assert next(call) == b"first"
        if number % 500 == 0:
            assert int(channel.unary_unary("/test.Test/Open")(b"")) > 1
            chat.exchange(b"%d" % number)
        assert call.cancel()
    chat.exchange(b"still here")
    chat.finish()
    wait_until_nothing_is_open()


def health():
    serving = b"\x08\x01"  # Field 1, the status, is SERVING.
    check = channel.unary_unary("/grpc.health.v1.Health/Check")
    assert check(b"", timeout=PATIENCE) == serving
    fails(lambda: check(b"\x0a\x06absent"), StatusCode.NOT_FOUND)
    assert next(channel.unary_stream("/grpc.health.v1.Health/Watch")(b"", timeout=PATIENCE)) == serving


globals()[sys.argv[1]]()
