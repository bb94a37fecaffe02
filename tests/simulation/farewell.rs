//! A server says its last words and hangs up on clients that are writing and not reading: what
//! has reached a client's host is still delivered.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use netcore::testing::{Fault, Simulation};
use netcore::{Bytes, Context, EventLoopGroup, Result};
use parking_lot::Mutex;

use crate::over::Over;
use crate::scenario::{SECOND, assert_no_leak, content, length, seeds};

pub fn scenario(sim: &Simulation, over: Over) -> Result<()> {
    over.set_links(sim);
    let words = content(0, 1 + length(sim, 100_000));
    // The ports of the clients to which a close has succeeded.
    let told = Arc::<Mutex<BTreeSet<u16>>>::default();
    let (said, kept) = (words.clone(), told.clone());
    sim.start("server", move || {
        let (group, said, kept) = (EventLoopGroup::new(1)?, said.clone(), kept.clone());
        over.bind(&group, 7000, move |pipeline| {
            let (said, kept) = (said.clone(), kept.clone());
            pipeline.add_last("dismiss", move |ctx: &mut Context, _: Bytes| {
                let peer = ctx.channel().peer_address().and_then(|peer| peer.socket_addr());
                let kept = kept.clone();
                ctx.write_and_flush(said.clone());
                ctx.hold_reads();
                ctx.channel().close().on_complete(move |_, result| {
                    kept.lock().extend(peer.filter(|_| result.is_ok()).map(|peer| peer.port()));
                });
                Ok(())
            });
        })
    })?;
    let loops = EventLoopGroup::new(1)?;
    let faults = sim.random(0..4) as usize;
    sim.draw_faults(Fault::ALL, faults, 20 * SECOND);

    for _ in 0..4 {
        let heard = Arc::<Mutex<Vec<u8>>>::default();
        let ears = heard.clone();
        let connect = over.connect(&loops, 7000, |pipeline| {
            pipeline.channel().pause_reads();
            pipeline.add_last("ears", move |_: &mut Context, bytes: Bytes| {
                ears.lock().extend_from_slice(&bytes);
                Ok(())
            });
        });
        let Ok(channel) = connect.and_then(|opened| opened.wait()) else { continue };
        let port = channel.local_address().and_then(|own| own.socket_addr()).unwrap().port();
        for _ in 0..sim.random(1..6) {
            channel.send(content(1, 1 + length(sim, 10_000))).on_complete(|_, _| ());
            sim.sleep(Duration::from_millis(sim.random(0..1500)));
        }
        channel.resume_reads();
        sim.sleep(5 * SECOND);
        let is_told = told.lock().contains(&port);
        let _ = channel.close().wait();
        let heard = heard.lock();
        assert!(words.starts_with(&heard), "the client has wrong bytes");
        assert!(is_told || faults > 0, "with no fault, the server's close failed");
        assert!(!is_told || *heard == words, "the last words had arrived, and were not delivered");
    }
    sim.sleep(20 * SECOND);
    assert_no_leak(sim, 1);
    Ok(())
}

#[test]
fn last_words_that_have_arrived_are_delivered_though_writes_fail_whatever_the_network_does() {
    Simulation::explore(seeds(100), |sim| scenario(sim, Over::Tcp));
}

#[test]
fn last_words_on_a_quic_stream_are_delivered_though_writes_fail_whatever_the_network_does() {
    Simulation::explore(seeds(20), |sim| scenario(sim, Over::Quic));
}
