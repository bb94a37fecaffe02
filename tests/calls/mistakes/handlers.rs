//! Ready-made handlers in the wrong place, or with a limit of zero.

use std::time::Duration;

use netcore::codec::LineDecoder;
use netcore::handler::{Backpressure, IdleState, ReadTimeout, WriteTimeout};
use netcore::testing::EmbeddedChannel;
use netcore::{Bytes, ChannelOptions, Context, Handler, Message, Pipeline, Result};

use super::{names, suspects};

const SECOND: Duration = Duration::from_secs(1);

fn echo(ctx: &mut Context<'_>, bytes: Bytes) -> Result<()> {
    ctx.write_and_flush(bytes);
    Ok(())
}

#[test]
fn backpressure_works_from_any_place() {
    for before in ["lines", "echo", "last"] {
        let options = ChannelOptions::new().watermarks(2, 4);
        let mut channel = EmbeddedChannel::with_options(options, |pipeline| {
            pipeline.add_last("lines", LineDecoder::new(8)).add_last("echo", echo);
            pipeline.add_last("last", echo).add_before(before, "it", Backpressure::new()).unwrap();
        });
        channel.set_peer_reading(false);
        channel.write_inbound_bytes("ab\ncd\nef\ngh\n");
        channel.close_input();
        assert_eq!(channel.channel().queued_bytes(), 4, "before {before}");
        channel.set_peer_reading(true);
        assert_eq!(channel.read_outbound_bytes(), "abcdefgh");
        assert!(!channel.is_open());
    }
}

/// Sends `input` each second, for longer than the limits of these tests.
fn keep_sending(input: &str, initializer: impl Fn(&mut Pipeline<'_>)) {
    for _ in 0..2 {
        let mut channel = EmbeddedChannel::new(|pipeline| {
            initializer(pipeline.add_last("lines", LineDecoder::new(80)));
        });
        for _ in 0..3 {
            channel.write_inbound_bytes(input);
            channel.advance(SECOND);
        }
    }
}

/// Keeps every message.
struct Gatherer;

impl Handler for Gatherer {
    fn read(&mut self, _: &mut Context<'_>, _: Message) -> Result<()> {
        Ok(())
    }
}

#[test]
fn a_timer_of_reads_after_the_handler_that_takes_them_is_named() {
    let mends = [
        &["takes a busy peer for a silent one", "add \"timeout\" before \"echo\""][..],
        &["add \"timeout\" before \"app\""],
        &["add \"idle\" before \"echo\""],
    ];
    names(&mends, || {
        let (timeout, idle) = (ReadTimeout::new(3 * SECOND), IdleState::new().reader(SECOND));
        keep_sending("hi\n", |p| _ = p.add_last("echo", echo).add_last("timeout", timeout.clone()));
        keep_sending("hi\n", |pipeline| {
            pipeline.add_last("app", Gatherer).add_last("timeout", timeout.clone());
            pipeline.add_last("backpressure", Backpressure::new());
        });
        keep_sending("hi\n", |p| _ = p.add_last("echo", echo).add_last("idle", idle.clone()));
    });
}

#[test]
fn a_timer_between_two_handlers_is_only_logged_since_the_first_may_be_gathering() {
    suspects(&[&["add \"timeout\" before \"whole\""], &["add \"idle\" before \"echo\""]], || {
        keep_sending("part\n", |pipeline| {
            pipeline.add_last("whole", |_: &mut Context, _: Bytes| Ok(()));
            pipeline.add_last("timeout", ReadTimeout::new(3 * SECOND)).add_last("echo", echo);
        });
        keep_sending("hi\n", |pipeline| {
            pipeline.add_last("echo", echo).add_last("idle", IdleState::new().reader(SECOND));
            pipeline.add_last("heartbeat", Gatherer);
        });
    });
}

#[test]
fn a_peer_that_never_finishes_a_message_is_no_mistake_of_the_timeouts() {
    names(&[], || {
        let timeout = || ReadTimeout::new(3 * SECOND);
        keep_sending("h", |p| _ = p.add_last("timeout", timeout()).add_last("echo", echo));
        keep_sending("part\n", |pipeline| {
            pipeline.add_last("whole", Gatherer).add_last("timeout", timeout());
            pipeline.add_last("echo", echo);
        });
    });
}

#[test]
fn a_timeout_of_zero_is_named() {
    names(&[&["\"reads\" has a limit of zero", "leave the handler out"], &["\"writes\""]], || {
        for _ in 0..2 {
            EmbeddedChannel::new(|pipeline| {
                pipeline.add_last("reads", ReadTimeout::new(Duration::ZERO));
                pipeline.add_last("writes", WriteTimeout::new(Duration::ZERO));
            });
        }
    });
}
