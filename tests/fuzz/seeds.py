"""The inputs that each target starts from. Most begin with the two bytes of a `Case`."""

import base64
import subprocess
import zlib


def cases(choices, *inputs):
    """The second byte is also how much of the end a flood repeats: all, or a last small frame."""
    for choice in choices:
        for text in inputs:
            for repeated in {min(len(text), 256), 10, 17}:
                yield bytes([choice, repeated - 1]) + text


def h2(kind, flags, stream, payload=b""):
    return len(payload).to_bytes(3, "big") + bytes([kind, flags]) + stream.to_bytes(4, "big") + payload


def ws(first, payload, masked):
    length = bytes([len(payload)]) if len(payload) < 126 else b"\x7e" + len(payload).to_bytes(2, "big")
    return bytes([first, length[0] | masked << 7]) + length[1:] + bytes(4 * masked) + payload


def deflated(text):
    stream = zlib.compressobj(wbits=-15)
    return (stream.compress(text) + stream.flush(zlib.Z_SYNC_FLUSH))[:-4]


def websocket():
    for choices in range(8):
        masked = not choices & 1
        for frames in (
            [(0x81, "héllo".encode()), (0x82, bytes(200)), (0x88, b"\x03\xe8bye")],
            [(0x01, b"\xe2\x82"), (0x89, b"ping"), (0x00, b"\xac"), (0x8A, b""), (0x80, b"!")],
            [(0xC1, deflated(b"abc" * 30)), (0x42, deflated(bytes(400))[:5]), (0x80, b"")],
            [(0x89, b"ping")],
        ):
            yield from cases([choices], b"".join(ws(*frame, masked) for frame in frames))


def http2():
    settings, ack = h2(4, 0, 0, b"\x00\x04\x00\x00\x00\x10\x00\x03\x00\x00\x00\x02"), h2(4, 1, 0)
    start, one = settings + ack, (1).to_bytes(4, "big")
    for last in b"01235":
        post = b"\x83\x86\x04\x02/" + bytes([last]) + b"\x41\x01a"
        yield from cases(
            [0, 2],
            start + h2(1, 5, 1, post) + h2(8, 0, 1, b"\0\0\x10\0") + h2(1, 5, 3, post) + h2(3, 0, 3, one),
            start + h2(1, 4, 1, post + b"\x5c\x014") + h2(0, 8, 1, b"\x01body\0") + h2(1, 5, 1, b"\x00\x01t\x01v"),
            start + h2(1, 0x20, 1, bytes(5) + post[:3]) + h2(9, 4, 1, post[3:]) + h2(0, 0, 1, b"x"),
            start + h2(1, 4, 1, post + b"\x0f\x14\x0c100-continue") + h2(0, 1, 1, b"x"),
        )
    yield from cases(
        [1, 3],
        start + h2(1, 4, 1, b"\x08\x03103") + h2(1, 4, 1, b"\x88\x5c\x012") + h2(0, 1, 1, b"ok") + h2(1, 5, 3, b"\x88"),
        start + h2(1, 4, 1, b"\x88") + h2(3, 0, 1, b"\0\0\0\x07") + h2(8, 0, 0, one) + h2(7, 0, 0, one + bytes(4)),
    )
    yield from cases(range(4), start + h2(2, 0, 5, one + b"\x10") + h2(6, 0, 0, b"12345678"))


def records(*pairs):
    return b"".join(bytes([tag, len(payload)]) + payload for tag, payload in pairs)


# A capacity of 220, two insertions and a duplicate; and a section that refers to them in each way.
INSERTIONS = b"\x3f\xbd\x01\xc0\x01a\x41x\x01y\x00"
REFERENCES = b"\x04\x81\xd4\xd7\xc1\x80\x10\x01\x01z\x21n\x81\x1f"


def http3():
    """A small frame has the layout of a record. An odd stream number ends the stream below it."""
    control = (2, b"\x00" + records((4, b"\x01\x40\xdc\x07\x02"), (0x21, b"?"), (7, b"\x04")))
    post, trailers = b"\0\0\xd4\xd7\xc1\x50\x01a", (1, b"\0\0\x21t\x01v")
    for writes in (
        [control, (1, records((1, post + b"\x54\x014"), (0, b"body")))],
        [control, (0, records((1, post), (0x21, b""), (0, b"x"))), (1, records((0, b""), trailers))],
        [(5, records((1, REFERENCES), (0, b"x"))), (6, b"\x02" + INSERTIONS), (10, b"\x03\x44"), (15, b"\x21")],
    ):
        yield from cases([1], records(*writes))
    yield from cases([0], records(control, (1, records((1, b"\0\0\xd8"), (1, b"\0\0\xd9"), (0, b"ok"), trailers))))


def replies():
    bound = b"\x05\x00\x00\x01" + bytes(6)
    yield from cases([1, 5], b"\x05\x00" + bound + b"hello", b"\x05\x02\x01\x00\x05\x00\x00\x03\x01p\0\x01hi")
    yield from cases([3, 7], b"HTTP/1.1 100 \r\n\r\nHTTP/1.0 200 OK\r\nVia: a\r\n\r\nhello", b"HTTP/1.1 407 \r\n\r\n")
    text = b"HTTP/1.1 200 OK\r\nContent-Type: text/plain; charset=latin-1\r\n"
    yield from cases(
        [0, 2, 4],
        b"HTTP/1.1 302 \r\nLocation: ../a?b#c\r\nSet-Cookie: a=1; Path=/\r\n\r\n\xff" + text + b"\r\n\xe9",
        b"HTTP/1.1 307 \r\nLocation: //u:p%40@away/\xe9\r\n\r\n\xffHTTP/1.1 303 \r\nLocation: http://home\r\n\r\n",
        text + b'Alt-Svc: x=":1"; v="\\",", h3="home:8443"; ma=60, h3=":443"\r\n\r\n',
        text + b"Content-Encoding: deflate\r\n\r\n" + zlib.compress(b"abc" * 9),
    )


def identities():
    """A certificate and its key, made afresh by OpenSSL: as PEM, and as DER."""
    for kind in (["ec", "-pkeyopt", "ec_paramgen_curve:P-256"], ["ed25519"], ["rsa:512"]):
        command = ["openssl", "req", "-x509", "-nodes", "-subj", "/CN=a", "-keyout", "-", "-newkey", *kind]
        text = subprocess.run(command, capture_output=True, check=True).stdout
        key, certificate = (base64.b64decode(part) for part in text.split(b"-----")[2::4])
        yield b"\x06\x00" + text
        yield b"\x07\x00" + len(certificate).to_bytes(2, "big") + certificate + key


def texts():
    yield b'\x00\x00for="[2001:db8::1%e]:80";host="a\\.test:1", For=10.0.0.1:1;proto=wss;by=_x'
    yield b"\x01\x00192.0.2.1:80, ::ffff:10.0.0.1, [::1], 10.0.0.2"
    yield b'\x02\x00a="1"; Domain=.a.test; Path=/x; Secure; Max-Age=60; expires=Sun, 06-Nov-94 08:49:37 GMT'
    yield b"\x02\x00a=; Expires=Nov 6 2094 8:49:37"
    yield b"\x03\x00export A='x\\'' # y\nB=\"\\$${A}\\n${D:-${A:+z}}\"\nC: ${B}${B}\nC=${C}${C}\nE=${F?no}"
    yield b"\x04\x01aGVs\r\nbG8=IQ"
    yield from (b"\x05\x00" + text for text in (b"UTF_16\nh\0i\0", b"'shift_jis'\n\x82\xa0", b"latin-1\n\xe9"))
    yield from identities()


HOST = b" HTTP/1.1\r\nHost: a\r\n"
CHUNKS = b"Transfer-Encoding: chunked\r\n\r\n3;x=\"y\"\r\nabc\r\n0\r\nSum: 1\r\n\r\n"
PART = b'--X\r\nContent-Disposition: form-data; name="a"'
V2 = b"\r\n\r\n\0\r\nQUIT\n"

SEEDS = {
    "frames": [
        *cases([0, 1], "héllo\r\naGk=\n".encode()),
        *cases([0x42, 0x43, 0x4B], b"oneaabtwo\r\nababa\n"),
        *cases([0x14, 0x84, 0x0D, 0x96], b"\x00\x03abc\x02\x00de\x81\x01"),
        *cases([0x27, 0xFF], b'\xef\xbb\xbf{"a": [1, "\\"}"]}\n12 null"x"[]'),
    ],
    "proxy": cases(
        [0xFF],
        b"PROXY TCP4 192.0.2.1 192.0.2.2 1 65535\r\nrest",
        b"PROXY TCP6 ::1 2001:db8::2 80 443\r\n",
        b"PROXY UNKNOWN x\r\n",
        V2 + b"\x21\x11\x00\x10" + bytes(range(12)) + b"\x02\x00\x01arest",
        V2 + b"\x21\x21\x00\x24" + bytes(range(36)),
        V2 + b"\x21\x31\x00\xd8" + b"/a".ljust(108, b"\0") * 2,
        V2 + b"\x20\x00\x00\x00",
    ),
    "http1": [
        *cases(
            [0, 2, 4],
            b"GET /a?b" + HOST + b"\r\n",
            b"POST http://b:1/" + HOST + b"Expect: 100-continue\r\nContent-Length: 3\r\n\r\nabc",
            b"PUT /" + HOST + CHUNKS + b"\r\nHEAD / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n",
            b"OPTIONS *" + HOST + b"Upgrade: x\r\nConnection: upgrade, close\r\n\r\nCONNECT a:1" + HOST + b"\r\n",
        ),
        *cases([8], b"PATCH /a-path-of-more-than-32-bytes/x?a=%20" + HOST + b"A-Name-Of-More-Than-16-Bytes: \xe9 b\r\n\r\n"),
        *cases(
            [1],
            b"HTTP/1.1 200\nno colon\nContent-Length: 2, 2\nTransfer-Encoding: gzip, chunked\n\n2 \nab\n0\n\n",
            b"HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 200 OK\r\n" + CHUNKS + b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n",
            b"HTTP/1.1 204 \r\nA : b\r\n c\r\n\r\nHTTP/1.1 304 x\r\n\r\nHTTP/1.0 200 OK\r\n\r\nuntil the end",
        ),
    ],
    "hpack": [
        b"\x40\x11\x82\x86\x84\x41\x8c\xf1\xe3\xc2\xe5\xf2\x3a\x6b\xa0\xab\x90\xf4\xff\x08\x03\x82\xbe\x84",
        b"\x10\x0e\x3f\x21\x40\x01A\x01b\x10\x01c\x01d\xbe\x88",
    ],
    "http2": http2(),
    "qpack": [
        records((0, INSERTIONS), *[(0x72, REFERENCES)] * 4, (1, b"\x01\x90\x4c")),
        records((2, REFERENCES), (0, INSERTIONS[:5]), (0, INSERTIONS[5:]), *[(0x52, b"\0\0\x21A\x01b")] * 5),
    ],
    "http3": http3(),
    "websocket": websocket(),
    "routes": [
        b"/blog/post12\n/blog/post#id\n/blog/:name\n*",
        b"/a/b.c/d\n/:x/:y.:z/*",
        b"/x/../%61%2Fb//\n/:a\n/*b*",
        "/é/1/2\n/é/*".encode(),
    ],
    "ranges": [
        b"bytes=0-9,5-20",
        b"bytes=-5",
        b"bytes=300-",
        b'Bytes = 1 - 2 ,\n"tag"\nW/"a", "b"\nSun, 06 Nov 1994 08:49:37 GMT\n*\nSun Nov  6 08:49:37 2094',
    ],
    "accept": [
        b"text/html;level=\"1,2\", application/*;q=0.8, */*;q=0",
        b"de_CH, en-US;q=0.5, en;q=0, *",
        b"x-gzip, br;q=0.001, identity;q=0, application/vnd.a+json, text/xml",
    ],
    "replies": replies(),
    "texts": texts(),
    "forms": [
        b"\x00\x03" + PART + b"\r\n\r\nvalue\r\n" + PART + b"; filename*=utf-8''..%2Fb\r\n\r\nfile\r\n--X--\r\n",
        b"\x04\x01" + PART + b"\r\nContent-Type: text/plain; charset=latin1\r\n\r\n\xe9\r\n--X--",
        b"\x01\x01a=1&b=%C3%A9+x&_charset_=utf-8&c",
        b'\x02\x01\xef\xbb\xbf{"a": [1.5, null]}',
        b"\x03\x01\xff\xfeh\0i\0",
    ],
}
