//! Watermarks, the cap, closing and timers, on a channel whose peer and clock the test controls.

use std::time::Duration;

use netcore::codec::LineDecoder;
use netcore::testing::EmbeddedChannel;
use netcore::{
    Bytes, ChannelOptions, ChannelState, Context, Error, Handler, InboundHandler, Message, Promise,
    Result, task,
};

use crate::probe::Journal;
use support::PATIENCE;

const SECOND: Duration = Duration::from_secs(1);

fn stalled(
    options: ChannelOptions,
    build: impl FnOnce(&mut netcore::Pipeline<'_>),
) -> EmbeddedChannel {
    let mut channel = EmbeddedChannel::with_options(options, build);
    channel.set_peer_reading(false);
    channel
}

/// Answers each line with a hundred bytes, and pauses while the peer is behind.
struct Amplifier(Journal);

impl InboundHandler for Amplifier {
    type Message = Bytes;

    fn read(&mut self, ctx: &mut Context<'_>, _: Bytes) -> Result<()> {
        ctx.write_and_flush(vec![0u8; 100]);
        Ok(())
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.0.note(format!("writable {}", ctx.is_writable()));
        if ctx.is_writable() {
            ctx.resume_reads()
        } else {
            ctx.pause_reads()
        }
        Ok(())
    }
}

#[test]
fn the_writability_event_comes_in_time_to_stop_messages_that_are_already_buffered() {
    let journal = Journal::default();
    let mut channel = stalled(ChannelOptions::new().watermarks(100, 300), |pipeline| {
        pipeline.add_last("lines", LineDecoder::new(8)).add_last("app", Amplifier(journal.clone()));
    });
    channel.write_inbound_bytes("\n".repeat(50));
    assert_eq!(channel.channel().queued_bytes(), 300);
    assert_eq!(journal.take(), ["writable false"]);
    channel.set_peer_reading(true);
    assert_eq!(channel.read_outbound_bytes().len(), 5000);
    assert_eq!(journal.take().last().unwrap(), "writable true");
}

#[test]
fn the_cap_admits_one_write_of_any_size_and_fails_the_next() {
    let mut channel = stalled(ChannelOptions::new().max_queued_bytes(100), |_| {});
    let (first, second) =
        (channel.write_outbound(vec![1u8; 99]), channel.write_outbound(vec![2u8; 5000]));
    assert!(matches!(
        channel.write_outbound(vec![3u8]).wait(),
        Err(Error::QueueFull { limit: 100, .. })
    ));
    channel.set_peer_reading(true);
    assert!(first.wait().is_ok() && second.wait().is_ok());
    assert!(channel.write_outbound(vec![4u8]).wait().is_ok());
}

#[test]
fn a_forgotten_check_gives_one_error_and_a_stream_with_no_hole() {
    type Write = fn(&mut Context<'_>, Vec<u8>);
    let writes: [Write; 2] =
        [|ctx, bytes| ctx.write(bytes), |ctx, bytes| ctx.channel().write(bytes)];
    for write in writes {
        let options = ChannelOptions::new().max_queued_bytes(1000);
        let mut channel = EmbeddedChannel::with_options(options, |pipeline| {
            pipeline.add_last("flood", move |ctx: &mut Context, (): ()| {
                (0..=255).for_each(|number| write(ctx, vec![number; 10]));
                Ok(())
            });
        });
        channel.write_inbound(());
        assert!(matches!(channel.take_error(), Some(Error::QueueFull { .. })));
        assert!(channel.take_error().is_none() && !channel.is_open());
        let sent = channel.read_outbound_bytes();
        assert!((100..=1000).contains(&sent.len()));
        assert!(sent.iter().enumerate().all(|(at, byte)| usize::from(*byte) == at / 10));
    }
}

#[test]
fn bytes_in_the_loops_queue_count_toward_writability() {
    let mut channel = EmbeddedChannel::new(|_| {});
    channel.channel().write(vec![0u8; 64 << 10]);
    assert!(!channel.channel().is_writable());
    let writable = channel.channel().writable();
    channel.run_pending();
    assert!(writable.wait().unwrap().is_writable());
}

#[test]
fn bytes_that_a_handler_holds_count_until_it_is_removed() {
    struct Hoarder;
    impl Handler for Hoarder {
        fn write(&mut self, ctx: &mut Context<'_>, message: Message, _: Promise) -> Result<()> {
            ctx.hold_bytes(message.size())
        }
    }
    let mut channel =
        EmbeddedChannel::with_options(ChannelOptions::new().max_queued_bytes(70_000), |pipeline| {
            pipeline.add_last("hoarder", Hoarder);
        });
    channel.write_outbound(vec![0u8; 70_000]);
    assert!(!channel.channel().is_writable());
    assert!(matches!(channel.write_outbound(vec![0u8]).wait(), Err(Error::QueueFull { .. })));
    channel.with_pipeline(|pipeline| pipeline.remove("hoarder").is_ok());
    assert!(channel.channel().is_writable());
}

#[test]
fn close_sends_what_was_written_even_unflushed_and_takes_no_more() {
    let mut channel = stalled(ChannelOptions::new(), |_| {});
    channel.channel().write(&b"unflushed"[..]);
    channel.close();
    assert_eq!(channel.channel().state(), ChannelState::Closing);
    assert!(matches!(channel.write_outbound(&b"late"[..]).wait(), Err(Error::Closed)));
    channel.set_peer_reading(true);
    assert_eq!(channel.read_outbound_bytes(), "unflushed");
    assert!(channel.channel().close_future().is_done());
}

#[test]
fn close_gives_up_at_its_time_limit_and_says_how_much_was_lost() {
    let mut channel = stalled(ChannelOptions::new().close_timeout(5 * SECOND), |_| {});
    let write = channel.write_outbound(&b"abc"[..]);
    channel.close();
    channel.advance(5 * SECOND - Duration::from_nanos(1));
    assert!(channel.is_open());
    channel.advance(Duration::from_nanos(1));
    assert!(matches!(write.wait(), Err(Error::CloseTimeout { unsent: 3, .. })));
    assert!(!channel.is_open());
}

#[test]
fn abort_fails_what_is_queued() {
    let mut channel = stalled(ChannelOptions::new(), |_| {});
    let (write, writable) =
        (channel.write_outbound(vec![0u8; 1 << 20]), channel.channel().writable());
    assert!(matches!(write.wait(), Err(Error::WouldDeadlock)));
    channel.channel().abort();
    assert!(!channel.is_open());
    assert!(matches!((write.wait(), writable.wait()), (Err(Error::Closed), Err(Error::Closed))));
}

#[test]
fn a_deregistered_channel_does_no_io_until_it_is_registered_again() {
    let journal = Journal::default();
    let mut channel = EmbeddedChannel::with_handler(journal.spy());
    journal.take();
    channel.channel().deregister();
    channel.write_inbound("in");
    channel.write_outbound(&b"out"[..]);
    assert_eq!(channel.read_outbound_bytes(), "");
    channel.channel().reregister();
    assert_eq!(channel.read_outbound_bytes(), "out");
    let expected = ["unregistered", "write out", "registered", "read in"];
    assert_eq!(journal.take(), expected.map(|entry| format!("handler {entry}")));
}

#[test]
fn a_handlers_timer_fires_once_at_its_latest_setting() {
    struct Alarm;
    impl InboundHandler for Alarm {
        type Message = Option<Duration>;

        fn read(&mut self, ctx: &mut Context<'_>, delay: Option<Duration>) -> Result<()> {
            match delay {
                Some(delay) => ctx.set_timer(delay),
                None => ctx.cancel_timer(),
            }
            Ok(())
        }

        fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
            ctx.fire_read(ctx.now());
            Ok(())
        }
    }
    let mut channel = EmbeddedChannel::with_handler(Alarm);
    let start = channel.now();
    for delay in [SECOND, Duration::MAX, 3 * SECOND] {
        channel.write_inbound(Some(delay));
    }
    channel.advance(10 * SECOND);
    channel.write_inbound(Some(SECOND));
    channel.write_inbound(None::<Duration>);
    channel.advance(10 * SECOND);
    assert_eq!([channel.read_inbound(), channel.read_inbound()], [Some(start + 3 * SECOND), None]);
}

#[test]
fn local_futures_follow_the_embedded_clock_and_can_await_the_blocking_pool() {
    let mut channel = EmbeddedChannel::with_handler(|ctx: &mut Context, (): ()| {
        let handle = ctx.handle();
        task::spawn_local(async move {
            let late = task::timeout(SECOND, task::sleep(2 * SECOND)).await;
            handle.fire_read(late.unwrap_err().to_string());
            handle.fire_read(task::blocking(|| "off the loop".to_owned()).await.unwrap());
        });
        Ok(())
    });
    channel.write_inbound(());
    assert_eq!(channel.read_inbound::<String>(), None);
    channel.advance(SECOND);
    assert_eq!(channel.read_inbound::<String>().unwrap(), "timed out after 1s");
    assert!(channel.run_until(PATIENCE, |channel| channel.read_inbound::<String>().is_some()));
}

#[test]
fn an_attribute_is_found_by_its_type() {
    #[derive(Clone, Debug, PartialEq)]
    struct User(&'static str);
    let channel = EmbeddedChannel::new(|_| {});
    let channel = channel.channel();
    assert_eq!((channel.set_attribute(User("ada")), channel.set_attribute(7u8)), (None, None));
    assert_eq!(channel.set_attribute(User("bob")), Some(User("ada")));
    assert_eq!(channel.remove_attribute(), Some(7u8));
    assert_eq!((channel.attribute(), channel.attribute::<u8>()), (Some(User("bob")), None));
}
