"""Checks an echo server with aioquic: streams, a key update, a new connection id, and a datagram."""

import asyncio
import os
import sys

from aioquic.asyncio import QuicConnectionProtocol
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection
from aioquic.quic.events import DatagramFrameReceived


class Client(QuicConnectionProtocol):
    datagram = None

    def quic_event_received(self, event):
        if isinstance(event, DatagramFrameReceived):
            self.datagram = event.data
        super().quic_event_received(event)

    async def check_stream(self, length):
        reader, writer = await self.create_stream()
        data = os.urandom(length)
        writer.write(data)
        writer.write_eof()
        assert await reader.read() == data


async def main(port, roots):
    settings = QuicConfiguration(
        alpn_protocols=["echo"], server_name="localhost", max_datagram_frame_size=1200
    )
    settings.load_verify_locations(roots)
    _, client = await asyncio.get_running_loop().create_datagram_endpoint(
        lambda: Client(QuicConnection(configuration=settings)), local_addr=("127.0.0.1", 0)
    )
    client.connect(("127.0.0.1", int(port)))
    await client.wait_connected()
    await client.check_stream(200_000)
    client.request_key_update()
    await client.check_stream(200_000)
    client.change_connection_id()
    await client.check_stream(1000)
    while client.datagram != b"ping":
        client._quic.send_datagram_frame(b"ping")
        client.transmit()
        await asyncio.sleep(0.05)
    client.close()
    await client.wait_closed()


asyncio.run(asyncio.wait_for(main(*sys.argv[1:]), 60))
