//! Rule 1: inbound events are queued.

use super::*;

#[test]
fn each_event_reaches_the_end_before_the_next_and_after_its_callback_returns() {
    let journal = Journal::default();
    let own = journal.clone();
    let mut channel = EmbeddedChannel::new(|pipeline| {
        let split = move |ctx: &mut Context, line: String| {
            split_words(ctx, line)?;
            own.note("split returns");
            Ok(())
        };
        pipeline.add_last("split", split).add_last("a", journal.spy()).add_last("b", journal.spy());
    });
    journal.take();
    channel.write_inbound("1 2");
    assert_eq!(journal.take(), ["split returns", "a read 1", "b read 1", "a read 2", "b read 2"]);
}

#[test]
fn a_close_is_heard_after_the_callback_and_after_what_was_fired_before_it() {
    let journal = Journal::default();
    let mut channel = EmbeddedChannel::new(|pipeline| {
        let close = |ctx: &mut Context, word: String| {
            ctx.close();
            ctx.fire_read(word);
            Ok(())
        };
        pipeline
            .add_last("split", split_words)
            .add_last("close", close)
            .add_last("a", journal.spy());
    });
    assert_eq!(journal.take(), ["a added", "a registered", "a active"]);
    channel.write_inbound("1 2");
    assert_eq!(
        journal.take(),
        ["a read 1", "a read 2", "a inactive", "a unregistered", "a removed"]
    );
}

#[test]
fn an_event_fired_from_a_write_stays_behind_all_that_earlier_ones_caused() {
    struct Chatty;
    impl Handler for Chatty {
        fn write(
            &mut self,
            ctx: &mut Context<'_>,
            message: Message,
            promise: Promise,
        ) -> Result<()> {
            if text(&message) == "1" {
                ctx.fire_read("3");
            }
            ctx.write_with(text(&message).into_bytes(), promise);
            Ok(())
        }
    }
    let mut channel = EmbeddedChannel::new(|pipeline| {
        let reply = |ctx: &mut Context, word: String| {
            ctx.write_and_flush(word);
            Ok(())
        };
        pipeline.add_last("chatty", Chatty).add_last("split", split_words).add_last("reply", reply);
    });
    channel.write_inbound("1 2");
    assert_eq!(channel.read_outbound_bytes(), "123");
}

#[test]
fn a_listener_never_runs_inside_a_callback_even_if_its_future_is_done() {
    let (sender, order) = mpsc::channel();
    let mut channel = EmbeddedChannel::with_handler(move |ctx: &mut Context, _: String| {
        let (promise, future) = ctx.channel().promise();
        promise.succeed();
        let listener = sender.clone();
        future.on_complete(move |_, _| listener.send("listener").unwrap());
        sender.send("callback").unwrap();
        Ok(())
    });
    channel.write_inbound("go");
    assert_eq!(order.try_iter().collect::<Vec<_>>(), ["callback", "listener"]);
}
