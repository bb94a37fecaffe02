//! Uploads to a slow server that sends a heartbeat: a close that succeeds has delivered every byte.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use netcore::testing::{Fault, Simulation};
use netcore::{Bytes, Context, Error, EventLoopGroup, InboundHandler, Pipeline, Result};
use parking_lot::Mutex;

use crate::over::Over;
use crate::scenario::{SECOND, assert_no_leak, content, length, seeds, tls};

const BEAT: Duration = Duration::from_millis(20);

/// What has come from each port.
type Received = Arc<Mutex<BTreeMap<u16, Vec<u8>>>>;

struct Receiver(Received);

impl InboundHandler for Receiver {
    type Message = Bytes;

    fn active(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.timer(ctx)
    }

    fn read(&mut self, ctx: &mut Context<'_>, bytes: Bytes) -> Result<()> {
        let port = ctx.channel().peer_address().and_then(|peer| peer.socket_addr()).unwrap().port();
        self.0.lock().entry(port).or_default().extend_from_slice(&bytes);
        ctx.hold_reads();
        Ok(())
    }

    fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.send(&b"."[..]);
        ctx.release_reads();
        ctx.set_timer(BEAT);
        Ok(())
    }

    fn error(&mut self, ctx: &mut Context<'_>, _: Error) -> Result<()> {
        ctx.close();
        Ok(())
    }
}

pub fn scenario(sim: &Simulation, over: Over) -> Result<()> {
    over.set_links(sim);
    let (keys, received) =
        ((sim.random(0..3) == 0 && over == Over::Tcp).then(tls), Received::default());
    let (server_tls, kept) = (keys.clone().map(|keys| keys.0), received.clone());
    sim.start("server", move || {
        let (group, tls, kept) = (EventLoopGroup::new(2)?, server_tls.clone(), kept.clone());
        over.bind(&group, 7000, move |pipeline| {
            tls.iter().for_each(|tls| _ = pipeline.add_last("tls", tls.handler()));
            pipeline.add_last("receive", Receiver(kept.clone()));
        })
    })?;
    let loops = EventLoopGroup::new(1)?;
    let client = move |pipeline: &mut Pipeline<'_>| {
        keys.iter().for_each(|keys| _ = pipeline.add_last("tls", keys.1.handler("server")));
        pipeline.add_last("ignore", |_: &mut Context, _: Bytes| Ok(()));
    };
    let faults = sim.random(0..5) as usize;
    sim.draw_faults(&[Fault::BadLink, Fault::Partition, Fault::Reset], faults, 2 * SECOND);

    let upload = |number| {
        sim.sleep(Duration::from_millis(sim.random(0..400)));
        let data = content(number, length(sim, 600_000));
        let channel = over.connect(&loops, 7000, client.clone())?.channel().clone();
        channel.write_and_flush(data.clone());
        Ok((data, channel.close()))
    };
    let uploads = (0..6).map(upload).collect::<Result<Vec<_>>>()?;
    let results: Vec<_> = uploads.iter().map(|(_, closed)| closed.wait()).collect();
    assert_no_leak(sim, over.sockets(2));
    // A stream that is still being read holds no socket.
    sim.sleep(5 * SECOND);
    for ((data, closed), result) in uploads.iter().zip(results) {
        let port = closed
            .channel()
            .local_address()
            .and_then(|own| own.socket_addr())
            .map(|own| own.port());
        let has = port.and_then(|port| received.lock().remove(&port)).unwrap_or_default();
        assert!(data.starts_with(&has), "the server has wrong bytes");
        match result {
            Ok(_) => {
                assert_eq!(has.len(), data.len(), "a close succeeded, and the server lacks bytes")
            }
            Err(error) => assert!(faults > 0, "with no fault, a close failed: {error}"),
        }
    }
    Ok(())
}

#[test]
fn a_close_that_succeeds_has_delivered_every_byte_whatever_the_network_does() {
    Simulation::explore(seeds(100), |sim| scenario(sim, Over::Tcp));
}

#[test]
fn a_close_of_a_quic_stream_that_succeeds_has_delivered_every_byte_whatever_the_network_does() {
    Simulation::explore(seeds(15), |sim| scenario(sim, Over::Quic));
}
