//! A protocol as one async function, in an embedded channel.

use std::cell::{Cell, RefCell};
use std::future::pending;
use std::io;
use std::rc::Rc;

use futures_util::StreamExt;
use futures_util::future::{self, Either};
use futures_util::stream::FuturesUnordered;
use netcore::codec::{FrameError, LineDecoder};
use netcore::conversation::{Conversation, Event, Peer};
use netcore::testing::EmbeddedChannel;
use netcore::{Bytes, ChildEvent, Context, Error, Handler, Message, Result, task};

use crate::fixtures::{SECOND, add_lines, lines_to};

fn talk(with: impl AsyncFnOnce(&mut Peer<String>) -> Result<()> + 'static) -> EmbeddedChannel {
    lines_to(Conversation::new(with))
}

pub async fn echo(peer: &mut Peer<String>) -> Result<()> {
    while let Some(line) = peer.next().await? {
        peer.send(line).await?;
    }
    Ok(())
}

async fn slow_echo(peer: &mut Peer<String>) -> Result<()> {
    while let Some(line) = peer.next().await? {
        task::sleep(SECOND).await;
        peer.send(line).await?;
    }
    peer.send(format!("draining: {}", peer.is_draining())).await
}

#[test]
fn it_speaks_first_and_returning_closes_the_channel_after_its_last_words() {
    let mut channel = talk(async |peer| {
        peer.send("hi").await?;
        peer.write(peer.require().await?).await
    });
    assert_eq!(channel.read_outbound_bytes(), "hi\n");
    channel.write_inbound_bytes("bye\nunread\n");
    assert_eq!(channel.read_outbound_bytes(), "bye\n");
    assert!(!channel.is_open() && channel.take_error().is_none());
}

/// A channel that counts the lines that are decoded.
fn counted(handler: Conversation<String>) -> (EmbeddedChannel, Rc<Cell<usize>>) {
    let count = Rc::new(Cell::new(0));
    let own = count.clone();
    let mut channel = lines_to(handler);
    let counter = move |ctx: &mut Context<'_>, line: String| {
        own.set(own.get() + 1);
        ctx.fire_read(line);
        Ok(())
    };
    channel.with_pipeline(|all| all.add_before("app", "count", counter).map(drop).unwrap());
    (channel, count)
}

#[test]
fn nothing_is_decoded_that_it_has_not_asked_for() {
    let (mut channel, decoded) = counted(Conversation::new(slow_echo));
    channel.write_inbound_bytes("a\nb\nc\n");
    for expected in [1, 2, 3, 3] {
        assert_eq!(decoded.get(), expected);
        channel.advance(SECOND);
    }
    assert_eq!(channel.read_outbound_bytes(), "a\nb\nc\n");
}

#[test]
fn a_read_that_is_kept_but_not_awaited_lets_in_one_message_only() {
    let (mut channel, decoded) = counted(Conversation::new(async |peer: &mut Peer<String>| {
        let mut read = Box::pin(peer.next());
        assert!(task::timeout(SECOND, &mut read).await.is_err());
        pending().await
    }));
    channel.advance(SECOND);
    channel.write_inbound_bytes("a\nb\nc\n");
    assert_eq!(decoded.get(), 1);
}

#[test]
fn send_waits_while_the_peer_does_not_read_and_so_does_reading() {
    let (mut channel, decoded) = counted(Conversation::new(echo));
    channel.set_peer_reading(false);
    channel.write_inbound_bytes("abc\n".repeat(100));
    assert_eq!((decoded.get(), channel.channel().queued_bytes()), (3, 8));
    channel.set_peer_reading(true);
    assert_eq!(channel.read_outbound_bytes(), "abc\n".repeat(100));
}

#[test]
fn the_end_of_input_and_a_drain_come_after_the_messages_that_had_arrived() {
    for draining in [false, true] {
        let mut channel = talk(slow_echo);
        channel.write_inbound_bytes("a\nb\n");
        channel.write_inbound_bytes("c\n");
        if draining {
            drop(channel.channel().drain())
        } else {
            channel.close_input()
        }
        channel.advance(SECOND * 3);
        assert_eq!(channel.read_outbound_bytes(), format!("a\nb\nc\ndraining: {draining}\n"));
        assert!(!channel.is_open());
    }
}

#[test]
fn require_outlasts_a_drain_and_fails_at_the_end_of_input() {
    let pairs = async |peer: &mut Peer<String>| {
        while let Some(first) = peer.next().await? {
            peer.send(first + &peer.require().await?).await?;
        }
        Ok(())
    };
    let mut channel = talk(pairs);
    channel.write_inbound_bytes("a\n");
    channel.channel().drain();
    assert!(channel.is_open());
    channel.write_inbound_bytes("b\nc\nd\n");
    assert_eq!(channel.read_outbound_bytes(), "ab\ncd\n");
    assert!(!channel.is_open());

    let mut channel = talk(pairs);
    channel.write_inbound_bytes("a\n");
    channel.close_input();
    assert_eq!(channel.take_error().unwrap().io_kind(), Some(io::ErrorKind::UnexpectedEof));
    assert!(!channel.is_open());
}

#[test]
fn one_that_only_sends_hears_of_a_drain() {
    let mut channel = talk(async |peer| {
        peer.draining().await;
        peer.send("bye").await
    });
    assert!(channel.is_open());
    channel.channel().drain();
    assert_eq!(channel.read_outbound_bytes(), "bye\n");
    assert!(!channel.is_open());
}

#[test]
fn events_come_in_order_and_a_drain_comes_once() {
    let mut channel = talk(async |peer| {
        loop {
            let text = match peer.next_event().await? {
                Event::Message(line) => line,
                Event::User(event) => event.downcast::<u8>().unwrap().to_string(),
                Event::Drain => "drain".into(),
                _ => return peer.send("end").await,
            };
            peer.send(text).await?;
        }
    });
    channel.write_inbound_bytes("a\n");
    channel.fire_user_event(7u8);
    channel.channel().drain();
    channel.write_inbound_bytes("b\n");
    channel.close_input();
    assert_eq!(channel.read_outbound_bytes(), "a\n7\ndrain\nb\nend\n");
}

#[test]
fn user_events_that_it_does_not_ask_for_pass_on_and_at_most_64_wait() {
    let mut channel = talk(echo);
    channel.fire_user_event(1u8);
    assert_eq!(channel.take_user_event(), Some(1u8));
    let mut channel = talk(async |_| pending().await);
    (0..66u8).for_each(|number| channel.fire_user_event(number));
    assert_eq!([(); 3].map(|()| channel.take_user_event::<u8>()), [Some(64), Some(65), None]);
}

#[test]
fn an_error_takes_its_place_among_the_messages_and_reading_can_go_on() {
    let mut channel = talk(async |peer| {
        loop {
            match peer.require().await {
                Err(error) if error.downcast_ref::<FrameError>().is_some() => {
                    peer.send("?").await?
                }
                line => peer.send(line?).await?,
            }
        }
    });
    channel.write_inbound_bytes("a\nthis line is longer than allowed\nb\n");
    assert_eq!(channel.read_outbound_bytes(), "a\n?\nb\n");
}

#[test]
fn a_failure_or_a_panic_is_reported_and_closes_the_channel() {
    let mut channel = talk(async |peer| peer.send(peer.require().await?.parse::<u8>()?).await);
    channel.write_inbound_bytes("x\n");
    assert_eq!(channel.take_error().unwrap().to_string(), "invalid digit found in string");
    assert!(!channel.is_open());
    let mut channel = talk(async |_| panic!("at once"));
    assert_eq!(channel.take_error().unwrap().to_string(), "panicked: at once");
    assert!(!channel.is_open() && channel.take_error().is_none());
}

#[test]
fn a_loop_of_writes_that_all_fail_hears_of_it() {
    struct Refuse;
    impl Handler for Refuse {
        fn write(&mut self, _: &mut Context<'_>, _: Message, _: netcore::Promise) -> Result<()> {
            Err(Error::other("refused"))
        }
    }
    let mut channel = EmbeddedChannel::new(|pipeline| {
        let endless = async |peer: &mut Peer<()>| loop {
            peer.send("again").await?;
        };
        pipeline.add_last("refuse", Refuse).add_last("app", Conversation::new(endless));
    });
    assert_eq!(channel.take_error().unwrap().to_string(), "refused");
    assert!(!channel.is_open());
}

#[test]
fn the_timeout_counts_only_while_it_waits_and_part_of_a_message_is_no_progress() {
    let mut channel = talk(async |peer| {
        peer.set_timeout(SECOND * 2);
        peer.require().await?;
        task::sleep(SECOND * 10).await;
        peer.require().await?;
        let error = peer.next().await.unwrap_err();
        peer.send(error.to_string()).await
    });
    for (wait, input) in [(1, "a\n"), (11, "b\n"), (1, "c")] {
        channel.advance(SECOND * wait);
        channel.write_inbound_bytes(input);
    }
    assert!(channel.is_open());
    channel.advance(SECOND);
    assert_eq!(channel.read_outbound_bytes(), "timed out after 2s\n");
}

#[test]
fn the_timeout_ends_a_wait_for_a_peer_that_does_not_read() {
    let mut channel = talk(async |peer| {
        peer.set_timeout(SECOND);
        echo(peer).await
    });
    channel.set_peer_reading(false);
    channel.write_inbound_bytes("abc\n".repeat(9));
    channel.advance(SECOND);
    assert!(matches!(channel.take_error(), Some(Error::TimedOut(SECOND))));
}

#[test]
fn a_peer_that_keeps_sending_does_not_put_off_the_timeout_of_a_write() {
    let mut channel = talk(async |peer| {
        peer.set_timeout(SECOND * 3);
        peer.require().await?;
        peer.send("more than fits").await?;
        let read = async {
            while peer.next().await?.is_some() {}
            Ok(())
        };
        future::try_join(read, peer.send("late")).await.map(drop)
    });
    channel.set_peer_reading(false);
    channel.write_inbound_bytes("start\n");
    for _ in 0..3 {
        assert!(channel.take_error().is_none());
        channel.write_inbound_bytes("x\n");
        channel.advance(SECOND);
    }
    assert!(matches!(channel.take_error(), Some(Error::TimedOut(_))));
}

#[test]
fn a_read_that_loses_a_race_loses_no_message() {
    let mut channel = talk(async |peer| {
        loop {
            let race = future::select(task::sleep(SECOND), Box::pin(peer.require())).await;
            match race {
                Either::Left(_) => peer.send("tick").await?,
                Either::Right((line, _)) => peer.send(line?).await?,
            }
        }
    });
    channel.advance(SECOND);
    channel.write_inbound_bytes("a\nb\n");
    assert_eq!(channel.read_outbound_bytes(), "tick\na\nb\n");
}

#[test]
fn it_reads_and_writes_at_once_under_a_combinator_with_wakers_of_its_own() {
    let heard = Rc::new(RefCell::new(String::new()));
    let own = heard.clone();
    let mut channel = talk(async move |peer| {
        let read = async {
            while let Some(line) = peer.next().await? {
                own.borrow_mut().push_str(&line);
            }
            Ok(())
        };
        let write = async {
            for _ in 0..5 {
                peer.send("abc").await?;
            }
            Ok::<_, Error>(())
        };
        peer.require().await?;
        let mut both = FuturesUnordered::from_iter([Either::Left(read), Either::Right(write)]);
        while both.next().await.transpose()?.is_some() {}
        Ok(())
    });
    channel.set_peer_reading(false);
    channel.write_inbound_bytes("go\nx\ny\n");
    channel.write_inbound_bytes("z\n");
    assert_eq!(*heard.borrow(), "xyz");
    channel.set_peer_reading(true);
    assert_eq!(channel.read_outbound_bytes(), "abc\n".repeat(5));
    channel.close_input();
    assert!(!channel.is_open());
}

#[test]
fn a_close_from_elsewhere_is_told_to_a_read_and_drops_any_other_wait() {
    for (is_abort, expected) in [(false, "Ok(None)"), (true, "Err(Closed)")] {
        let told = Rc::new(RefCell::new(String::new()));
        let own = told.clone();
        let mut channel = talk(async move |peer| {
            let next = peer.next().await;
            own.replace(format!("{next:?}"));
            assert!(matches!(peer.send("late").await, Err(Error::Closed)));
            pending().await
        });
        if is_abort {
            channel.channel().abort()
        } else {
            channel.channel().close()
        };
        assert!(channel.take_error().is_none());
        assert_eq!((told.borrow().as_str(), Rc::strong_count(&told)), (expected, 1));
    }
}

#[test]
fn an_edit_falls_exactly_between_two_messages() {
    let mut channel = talk(async |peer| {
        peer.require().await?;
        task::sleep(SECOND).await;
        peer.with_context(|ctx| {
            ctx.pipeline().replace("lines", "lines", LineDecoder::new(99)).map(drop)
        })??;
        echo(peer).await
    });
    channel.write_inbound_bytes("switch\nthis line was too long before\n");
    channel.advance(SECOND);
    assert_eq!(channel.read_outbound_bytes(), "this line was too long before\n");
}

#[test]
fn one_that_removes_itself_hands_over_an_open_channel() {
    let mut channel = talk(async |peer| {
        peer.require().await?;
        peer.with_context(|ctx| {
            ctx.pipeline().add_last("next", Conversation::new(echo));
            ctx.remove_self();
        })
    });
    channel.write_inbound_bytes("login\na\nb\n");
    assert_eq!(channel.read_outbound_bytes(), "a\nb\n");
    assert!(channel.is_open());
}

#[test]
fn a_drain_that_is_handed_over_overtakes_no_message() {
    for waits_again in [false, true] {
        let mut channel = talk(async move |peer| {
            peer.require().await?;
            task::sleep(SECOND).await;
            peer.with_context(|ctx| {
                ctx.pipeline().add_last("next", Conversation::new(slow_echo));
                ctx.remove_self();
            })?;
            if waits_again { pending().await } else { Ok(()) }
        });
        channel.write_inbound_bytes("login\na\nb\n");
        channel.channel().drain();
        channel.advance(SECOND * 4);
        assert_eq!(channel.read_outbound_bytes(), "a\nb\ndraining: true\n");
        assert!(!channel.is_open());
    }
}

#[test]
fn a_drain_waits_for_a_message_that_is_in_an_earlier_handlers_task() {
    let look_up = |ctx: &mut Context<'_>, line: String| {
        ctx.spawn(task::sleep(SECOND), |(): &mut (), ctx, ()| {
            ctx.fire_read(line);
            Ok(())
        });
        Ok(())
    };
    let mut channel = EmbeddedChannel::new(|pipeline| {
        add_lines(pipeline)
            .add_last("look-up", look_up)
            .add_last("app", Conversation::new(slow_echo));
    });
    channel.write_inbound_bytes("a\nb\nc\n");
    channel.channel().drain();
    channel.advance(SECOND * 6);
    assert_eq!(channel.read_outbound_bytes(), "a\nb\nc\ndraining: true\n");
}

/// Keeps writes back until the peer has sent a line.
#[derive(Default)]
struct Handshake(Vec<Message>);

impl Handler for Handshake {
    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        ctx.set_handshaking(true);
        Ok(())
    }

    fn write(
        &mut self,
        ctx: &mut Context<'_>,
        message: Message,
        _: netcore::Promise,
    ) -> Result<()> {
        self.0.push(message);
        ctx.hold_bytes(100)
    }

    fn read(&mut self, ctx: &mut Context<'_>, _: Message) -> Result<()> {
        self.0.drain(..).for_each(|message| ctx.write_and_flush(message));
        ctx.remove_self();
        Ok(())
    }
}

#[test]
fn a_handshake_is_read_while_the_conversation_waits_to_write_and_nothing_after_it() {
    let mut channel = lines_to(Handshake::default());
    let eager = async |peer: &mut Peer<String>| {
        peer.send("a").await?;
        peer.send("b").await?;
        pending().await
    };
    channel.with_pipeline(|all| {
        all.add_last("eager", Conversation::new(eager));
    });
    channel.write_inbound_bytes("hello\nunread\n");
    assert_eq!(channel.read_outbound_bytes(), "a\nb\n");
    channel.with_pipeline(|all| all.remove("lines").and_then(|all| all.remove("eager")).is_ok());
    assert_eq!(channel.read_inbound::<String>().unwrap(), "unread\n");
}

/// Gives its one child what it reads, and asks it to drain.
struct Carrier;

impl Handler for Carrier {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        let id = ctx.open_child(
            0,
            Rc::new(|pipeline| {
                add_lines(pipeline).add_last("app", Conversation::new(slow_echo));
            }),
        );
        let mut child = ctx.child(id).unwrap();
        let input = message.downcast::<Bytes>().unwrap();
        input.chunks(2).for_each(|piece| child.fire_read(piece.to_vec(), 0));
        child.fire_drain();
        Ok(())
    }

    fn child_event(&mut self, ctx: &mut Context<'_>, _: u64, event: ChildEvent) -> Result<()> {
        if let ChildEvent::Write(message, promise) = event {
            ctx.write_with(message, promise);
            ctx.flush();
        }
        Ok(())
    }
}

#[test]
fn it_runs_on_a_child_channel_whose_drain_overtakes_no_message() {
    let mut channel = EmbeddedChannel::with_handler(Carrier);
    channel.write_inbound_bytes("a\nb\n");
    channel.advance(SECOND * 2);
    assert_eq!(channel.read_outbound_bytes(), "a\nb\ndraining: true\n");
}
