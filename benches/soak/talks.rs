//! Visits to the conversation, and peers that go on sending while the server closes.

use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::time::sleep;

use crate::Result;
use crate::client::{Client, Errand, Transport};
use crate::manners::{HTTP1, expect};
use crate::server::content;

/// More than the buffers of both systems hold.
const FAREWELL_BYTES: usize = 600_000;

/// Reads `length` bytes slowly, and sends a heartbeat before each piece. A server that closed before
/// they were acknowledged would answer one with a reset, and its system would drop the rest.
async fn read_with_heartbeats(transport: &mut impl Transport, length: usize) -> Result<Vec<u8>> {
    let mut read = Vec::new();
    while read.len() < length {
        // This fails once the server has finished lingering, when our system has it all.
        let _ = async { transport.write_all(b"\r\n").await.and(transport.flush().await) }.await;
        let most = (length - read.len()).min(50_000) as u64;
        if transport.take(most).read_to_end(&mut read).await? == 0 {
            break;
        }
        sleep(Duration::from_millis(100)).await;
    }
    Ok(read)
}

pub async fn converse(client: &mut Client) -> Result {
    let mut transport = BufReader::new(client.connect_to_conversation().await?);
    for _ in 0..client.random.u8(1..12) {
        let line =
            [&content(client.random.usize(..1 << 20), client.random.usize(1..2000))[..], b"\n"]
                .concat();
        transport.write_all(&line).await?;
        let mut echo = Vec::new();
        transport.read_until(b'\n', &mut echo).await?;
        client.tally.verify("lines of conversations", &echo, &line)?;
        client.think().await;
    }
    if client.random.u8(..3) == 0 {
        transport.write_all(format!("bye {FAREWELL_BYTES}\n").as_bytes()).await?;
        let farewell = read_with_heartbeats(&mut transport, FAREWELL_BYTES).await?;
        client.tally.verify(
            "farewells to peers that kept sending",
            &farewell,
            &content(0, FAREWELL_BYTES),
        )?;
    }
    Ok(())
}

pub async fn send_through_a_close(client: &mut Client) -> Result {
    let errand = Errand::download("whole", client.random.usize(..1 << 20), FAREWELL_BYTES);
    let mut transport = BufReader::new(client.connect(HTTP1, false).await?);
    transport.write_all(&errand.to_bytes()).await?;
    transport.flush().await?;
    let mut reply = Vec::new();
    while !reply.ends_with(b"\r\n\r\n") && transport.read_until(b'\n', &mut reply).await? > 0 {}
    reply.extend(read_with_heartbeats(&mut transport, FAREWELL_BYTES).await?);
    expect(client, &reply[..], "200", &errand.answer).await
}
