//! Long streams over real sockets.

use std::sync::mpsc;

use netcore::{Bootstrap, Bytes, Context, EventLoopGroup, InboundHandler, Result, ServerBootstrap};

use support::PATIENCE;
use support::authority::Authority;

const WRITES: u128 = 1_000_000;

/// Writes numbers for as long as the channel is writable.
struct Counter(u128);

impl InboundHandler for Counter {
    type Message = Bytes;

    fn read(&mut self, _: &mut Context<'_>, _: Bytes) -> Result<()> {
        panic!("the peer is silent")
    }

    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.writability_changed(ctx)
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        while self.0 < WRITES && ctx.is_writable() {
            ctx.write_and_flush(self.0.to_be_bytes().to_vec());
            self.0 += 1;
        }
        Ok(())
    }
}

#[test]
fn a_million_small_writes_to_a_silent_peer_all_arrive() {
    let (ca, group) = (Authority::new(), EventLoopGroup::new(2).unwrap());
    let (server, client, (sender, received)) = (ca.server(), ca.client(), mpsc::channel());
    let listener = ServerBootstrap::new(&group, &group).child_handler(move |pipeline| {
        pipeline.add_last("tls", server.handler()).add_last("count", Counter(0));
    });
    let address = listener.bind("127.0.0.1:0").unwrap().local_address().unwrap();
    Bootstrap::new(&group).connect_with(address, move |pipeline| {
        pipeline.add_last("tls", client.handler("localhost"));
        pipeline.add_last("collect", move |_: &mut Context, bytes: Bytes| {
            let _ = sender.send(bytes);
            Ok(())
        });
    });
    let mut stream = Vec::new();
    while stream.len() < 16 * WRITES as usize {
        stream.extend_from_slice(&received.recv_timeout(PATIENCE).unwrap());
    }
    assert!(stream.as_chunks().0.iter().copied().map(u128::from_be_bytes).eq(0..WRITES));
}
