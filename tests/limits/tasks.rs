//! Tasks, conversations and calls.

use std::cell::Cell;
use std::future::pending;
use std::rc::Rc;

use futures_util::{FutureExt, StreamExt};
use netcore::calls::{CallPromise, ReconnectError, ReconnectOptions, Reconnecting};
use netcore::codec::LineDecoder;
use netcore::conversation::{Conversation, Duplex};
use netcore::testing::{EmbeddedChannel, Simulation};
use netcore::{Bootstrap, Bytes, Context, Error, EventLoopGroup, Message};

use crate::{KIB, MIB, check};

/// Whether all of `count` lines are decoded for the handlers that `finish` adds.
fn decodes<T>(count: usize, finish: impl FnOnce(&mut EmbeddedChannel) -> T) -> bool {
    let decoded = Rc::new(Cell::new(0));
    let counted = decoded.clone();
    let mut channel = EmbeddedChannel::new(|pipeline| {
        pipeline.add_last("lines", LineDecoder::new(KIB));
        pipeline.add_last("count", move |ctx: &mut Context, line: Message| {
            counted.set(counted.get() + 1);
            ctx.fire_read(line);
            Ok(())
        });
    });
    let _kept = finish(&mut channel);
    channel.write_inbound_bytes("\n".repeat(count));
    decoded.get() == count
}

#[test]
fn a_handler_gets_no_more_messages_than_it_may_run_tasks() {
    for limit in [1, 100] {
        check(limit, 512 * KIB, |count| {
            let handler = move |ctx: &mut Context, _: Message| {
                let then = |(): &mut (), _: &mut Context<'_>, ()| Ok(());
                match limit {
                    1 => ctx.spawn(pending(), then),
                    _ => ctx.spawn_concurrent(limit, pending(), then),
                };
                Ok(())
            };
            decodes(count, |channel| channel.with_pipeline(|all| _ = all.add_last("app", handler)))
        });
    }
}

#[test]
fn a_duplex_decodes_only_as_far_ahead_as_it_is_told() {
    let ahead = |messages| {
        move |channel: &mut EmbeddedChannel| {
            let mut duplex = channel.with_pipeline(Duplex::<Bytes>::attach).unwrap();
            duplex.set_read_ahead(messages);
            duplex
        }
    };
    check(100, 512 * KIB, |count| decodes(count, ahead(100)));
    assert!(!decodes(1, ahead(0)));
    // One that has been asked for is not ahead.
    check(1, 64 * KIB, |count| {
        decodes(count, |channel| {
            let mut duplex = ahead(0)(channel);
            assert!(duplex.next().now_or_never().is_none());
            duplex
        })
    });
}

#[test]
fn a_busy_conversation_keeps_64_errors_or_user_events() {
    let busy =
        || EmbeddedChannel::with_handler(Conversation::<String>::new(async |_| pending().await));
    check(64, 64 * KIB, |count| {
        let mut channel = busy();
        let passed_on = (0..count.min(5000)).filter(|_| {
            channel.fire_user_event(vec![0u8; 100]);
            channel.take_user_event::<Message>().is_some()
        });
        passed_on.count() == 0
    });
    check(64, 64 * KIB, |count| {
        let mut channel = busy();
        let passed_on = (0..count.min(5000)).filter(|_| {
            channel.fire_error(Error::other("a fault"));
            channel.take_error().is_some()
        });
        passed_on.count() == 0
    });
}

#[test]
fn a_client_that_is_reconnecting_lets_1024_calls_wait() {
    check(1024, 2 * MIB, |count| {
        Simulation::run(1, |_| {
            let loops = EventLoopGroup::new(1)?;
            let bootstrap = Bootstrap::new(&loops);
            let connect = move || bootstrap.connect("127.0.0.1:1");
            let client = Reconnecting::new(&loops, ReconnectOptions::new(), connect);
            let call = |_| client.call(|promise: CallPromise<()>| (promise, vec![0u8; KIB]));
            let mut waiting = Vec::new();
            for call in (0..count.min(16_000)).map(call) {
                if call.is_done() {
                    let refusal = call.wait().unwrap_err();
                    assert!(matches!(refusal.downcast_ref(), Some(ReconnectError::Full { .. })));
                } else {
                    waiting.push(call);
                }
            }
            Ok(waiting.len() == count)
        })
    });
}
