//! The six dispatch rules.

use std::io::{Read, Write};
use std::sync::mpsc;

use netcore::codec::{Codec, Decoder, Encoder, FrameError, LineDecoder, StringCodec};
use netcore::testing::EmbeddedChannel;
use netcore::{
    Buf, BufMut, Bytes, BytesMut, ChannelOptions, Context, Error, Handler, Message, Promise, Result,
};

use crate::probe::{Echo, Journal, Log, Server, text};
use crate::support::{PATIENCE, eventually};

/// Numbers what it sends, as TLS and HPACK do in effect, and acknowledges what it reads.
#[derive(Default)]
struct Numbered(u8);

impl Handler for Numbered {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        ctx.fire_read(message);
        self.write(ctx, Message::new("ack"), Promise::unwatched())
    }

    fn write(&mut self, ctx: &mut Context<'_>, message: Message, promise: Promise) -> Result<()> {
        self.0 += 1;
        ctx.write_with(format!("<{}>{}", self.0, text(&message)).into_bytes(), promise);
        Ok(())
    }
}

fn split_words(ctx: &mut Context<'_>, line: String) -> Result<()> {
    line.split(' ').for_each(|word| ctx.fire_read(word.to_owned()));
    Ok(())
}

mod inbound_events_are_queued {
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
            pipeline
                .add_last("split", split)
                .add_last("a", journal.spy())
                .add_last("b", journal.spy());
        });
        journal.take();
        channel.write_inbound("1 2");
        assert_eq!(
            journal.take(),
            ["split returns", "a read 1", "b read 1", "a read 2", "b read 2"]
        );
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
            pipeline
                .add_last("chatty", Chatty)
                .add_last("split", split_words)
                .add_last("reply", reply);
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
}

mod outbound_operations_are_calls {
    use super::*;

    #[test]
    fn writability_is_true_inside_the_callback() {
        let options = ChannelOptions::new().watermarks(10, 64);
        let mut channel = EmbeddedChannel::with_options(options, |pipeline| {
            pipeline.add_last("fill", |ctx: &mut Context, _: String| {
                while ctx.is_writable() {
                    ctx.write(vec![b'x'; 13]);
                }
                ctx.flush();
                Ok(())
            });
        });
        channel.write_inbound("go");
        assert_eq!(channel.read_outbound_bytes().len(), 65);
    }

    #[test]
    fn a_write_from_the_channel_is_queued_and_passes_every_handler() {
        let journal = Journal::default();
        let mut channel = EmbeddedChannel::new(|pipeline| {
            let both = |ctx: &mut Context, _: String| {
                ctx.channel().write("queued");
                ctx.write("direct");
                Ok(())
            };
            pipeline
                .add_last("a", journal.spy())
                .add_last("both", both)
                .add_last("b", journal.spy());
        });
        journal.take();
        channel.write_inbound("go");
        assert_eq!(
            journal.take(),
            ["a read go", "a write direct", "b write queued", "a write queued"]
        );
    }

    #[test]
    fn a_close_does_not_overtake_a_write_that_is_still_in_the_queue() {
        let mut channel = EmbeddedChannel::with_handler(|ctx: &mut Context, _: String| {
            ctx.channel().write(&b"bye"[..]);
            ctx.close();
            Ok(())
        });
        channel.write_inbound("go");
        assert_eq!(channel.read_outbound_bytes(), "bye");
        assert!(!channel.is_open());
    }

    #[test]
    fn a_message_that_nobody_encodes_fails_with_its_type() {
        let server = Server::echo();
        let (_client, channel) = server.connect();
        let error = channel.send(7u32).wait_timeout(PATIENCE).unwrap_err();
        assert!(error.to_string().contains("outbound message of type u32"), "{error}");
        assert!(channel.is_active());
    }
}

mod no_handler_is_reentered {
    use super::*;

    #[test]
    fn a_duplex_handler_reaches_the_wire_in_the_order_that_it_wrote() {
        let mut channel = EmbeddedChannel::new(|pipeline| {
            pipeline.add_last("numbered", Numbered::default()).add_last("echo", Echo);
        });
        channel.write_inbound_bytes("hi");
        assert_eq!(channel.read_outbound_bytes(), "<1>ack<2>hi");
    }

    #[test]
    fn a_running_handler_is_found_by_type_but_not_lent() {
        struct Curious;
        impl Handler for Curious {
            fn read(&mut self, ctx: &mut Context<'_>, _: Message) -> Result<()> {
                let mut pipeline = ctx.pipeline();
                let name = pipeline.name_of::<Self>().map(String::from);
                let lent = (
                    pipeline.find::<Self>().is_some(),
                    pipeline.get::<LineDecoder>("lines").is_some(),
                );
                ctx.fire_read(format!("{name:?} {lent:?}"));
                Ok(())
            }
        }
        let mut channel = EmbeddedChannel::new(|pipeline| {
            pipeline.add_last("lines", LineDecoder::new(8)).add_last("me", Curious);
        });
        channel.write_inbound_bytes("\n");
        assert_eq!(channel.read_inbound::<String>().unwrap(), r#"Some("me") (false, true)"#);
    }
}

mod edits_take_effect_at_once {
    use super::*;

    #[test]
    fn an_edit_falls_exactly_between_two_writes_and_added_comes_first() {
        let journal = Journal::default();
        let own = journal.clone();
        let mut channel = EmbeddedChannel::with_handler(move |ctx: &mut Context, _: String| {
            ctx.write(&b"plain"[..]);
            ctx.pipeline().add_first("spy", own.spy()).add_first("numbered", Numbered::default());
            ctx.write_and_flush("secret");
            Ok(())
        });
        channel.write_inbound("STARTTLS");
        assert_eq!(channel.read_outbound_bytes(), "plain<1>secret");
        assert_eq!(journal.take(), ["spy added", "spy write secret"]);
    }

    #[test]
    fn an_event_finds_its_receiver_when_it_is_delivered() {
        let journal = Journal::default();
        let own = journal.clone();
        let mut channel = EmbeddedChannel::new(|pipeline| {
            let swap = move |ctx: &mut Context, word: String| {
                ctx.fire_read(word);
                ctx.pipeline().replace("old", "new", own.spy())?;
                ctx.remove_self();
                Ok(())
            };
            pipeline.add_last("swap", swap).add_last("old", journal.spy());
        });
        journal.take();
        channel.write_inbound("x");
        assert_eq!(journal.take(), ["new added", "old removed", "new read x"]);
        assert_eq!(
            channel.with_pipeline(|pipeline| format!("{pipeline:?}")).unwrap(),
            r#"["new"]"#
        );
    }

    #[test]
    fn handlers_go_where_they_are_put_and_a_bad_edit_changes_nothing() {
        let mut channel = EmbeddedChannel::new(|_| {});
        let names = channel.with_pipeline(|pipeline| {
            pipeline.add_last("c", Echo).add_first("a", Echo);
            pipeline.add_before("c", "b", Echo).unwrap().add_after("c", "d", Echo).unwrap();
            pipeline.replace("a", "a", Echo).unwrap();
            assert!(matches!(pipeline.add_after("a", "d", Echo), Err(Error::DuplicateHandler(_))));
            assert!(matches!(pipeline.replace("a", "b", Echo), Err(Error::DuplicateHandler(_))));
            assert!(matches!(pipeline.remove("e"), Err(Error::NoSuchHandler(_))));
            pipeline.names().collect::<String>()
        });
        assert_eq!(names.unwrap(), "abcd");
    }

    #[test]
    fn a_name_used_twice_closes_the_channel_with_an_error_that_gives_it() {
        let mut channel = EmbeddedChannel::new(|pipeline| {
            pipeline.add_last("echo", Echo).add_last("echo", Echo);
        });
        assert_eq!(
            channel.take_error().unwrap().to_string(),
            r#"the pipeline already has a handler named "echo""#
        );
        assert!(!channel.is_open());
    }

    #[test]
    fn another_thread_edits_the_pipeline_and_writes_from_a_removed_handlers_place() {
        let server = Server::echo();
        let (mut client, channel) = server.connect();
        let (sender, handles) = mpsc::channel();
        let edit = channel.with_pipeline(move |pipeline| {
            pipeline.add_first("text", StringCodec::new());
            sender.send(pipeline.handle("echo").unwrap()).unwrap();
            pipeline.remove("echo")?.add_last("numbered", Numbered::default());
            Ok(())
        });
        edit.wait_timeout(PATIENCE).unwrap();
        let handle = handles.recv().unwrap();
        assert!(handle.is_removed());
        handle.write("from echo, ");
        channel.send("from the tail").then_close();
        assert_eq!(std::io::read_to_string(&mut client).unwrap(), "from echo, <1>from the tail");
        assert!(matches!(channel.with_pipeline(|_| Ok(())).wait(), Err(Error::Closed)));
    }

    #[test]
    fn a_shared_handler_keeps_each_channels_state_in_its_attachment() {
        struct Count;
        impl Handler for &Count {
            fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
                ctx.attach(0u32);
                Ok(())
            }

            fn read(&mut self, ctx: &mut Context<'_>, _: Message) -> Result<()> {
                let count = ctx.attachment::<u32>().unwrap();
                *count += 1;
                let count = *count;
                ctx.fire_read(count);
                Ok(())
            }
        }
        let shared = std::sync::Arc::new(Count);
        let [mut one, mut two] = [(); 2].map(|()| EmbeddedChannel::with_handler(shared.clone()));
        one.write_inbound(());
        one.write_inbound(());
        two.write_inbound(());
        assert_eq!(
            [one.read_inbound(), one.read_inbound(), two.read_inbound()],
            [1u32, 2, 1].map(Some)
        );
    }
}

mod a_decoder_fires_one_message_then_resumes {
    use super::*;

    fn lines_then(app: fn(&mut Context<'_>, &Bytes)) -> EmbeddedChannel {
        EmbeddedChannel::new(|pipeline| {
            pipeline.add_last("lines", LineDecoder::new(64)).add_last(
                "app",
                move |ctx: &mut Context, line: Bytes| {
                    ctx.write_and_flush([b"[", &line[..], b"]"].concat());
                    app(ctx, &line);
                    Ok(())
                },
            );
        })
    }

    #[test]
    fn a_decoder_removed_mid_read_hands_on_the_rest_once_and_undecoded() {
        let mut channel = lines_then(|ctx, line| {
            if line == "UPGRADE" {
                ctx.pipeline().remove("lines").unwrap();
            }
        });
        channel.write_inbound_bytes("a\nUPGRADE\nx\ny");
        assert_eq!(channel.read_outbound_bytes(), "[a][UPGRADE][x\ny]");
    }

    #[test]
    fn a_replacement_decodes_the_rest() {
        let mut channel = lines_then(|ctx, line| {
            if line == "a" {
                ctx.pipeline().replace("lines", "lines", Codec::new(Pairs)).unwrap();
            }
        });
        channel.write_inbound_bytes("a\n12345");
        assert_eq!(channel.read_outbound_bytes(), "[a][12][34]");
        channel.write_outbound(0x4142u16);
        assert_eq!(channel.read_outbound_bytes(), "AB");
    }

    #[test]
    fn a_pause_stops_buffered_messages_and_each_read_asks_for_one() {
        let mut channel = lines_then(|ctx, _| ctx.pause_reads());
        channel.write_inbound_bytes("a\nb\nc");
        assert_eq!(channel.read_outbound_bytes(), "[a]");
        channel.channel().read();
        assert_eq!(channel.read_outbound_bytes(), "[b]");
        channel.channel().read();
        channel.write_inbound_bytes("c");
        channel.write_inbound_bytes("c\nd\n");
        channel.close_input();
        assert_eq!(channel.read_outbound_bytes(), "[ccc]");
        channel.channel().resume_reads();
        assert_eq!(channel.read_outbound_bytes(), "[d]");
    }

    #[test]
    fn a_hold_is_not_undone_by_anothers_resume() {
        let mut channel = lines_then(|ctx, _| ctx.hold_reads());
        channel.write_inbound_bytes("a\nb\n");
        channel.channel().pause_reads();
        channel.channel().resume_reads();
        assert_eq!(channel.read_outbound_bytes(), "[a]");
        channel.with_pipeline(|pipeline| pipeline.remove("app").map(drop)).unwrap().unwrap();
        assert_eq!(channel.read_inbound::<Bytes>().unwrap(), "b");
    }

    #[test]
    fn a_close_ends_decoding_and_no_frame_comes_twice() {
        let mut channel = lines_then(|ctx, _| ctx.close());
        channel.write_inbound_bytes("a\nb\nc\n");
        assert_eq!(channel.read_outbound_bytes(), "[a]");
        assert!(channel.read_inbound::<Message>().is_none() && channel.take_error().is_none());
    }

    #[test]
    fn the_reply_to_a_last_unended_line_is_sent_before_the_close() {
        let mut channel = lines_then(|_, _| {});
        channel.write_inbound_bytes("last");
        channel.close_input();
        assert_eq!(channel.read_outbound_bytes(), "[last]");
        assert!(!channel.is_open());
    }

    #[test]
    fn a_small_frame_does_not_keep_its_large_read_alive() {
        let mut channel = EmbeddedChannel::with_handler(LineDecoder::new(1 << 16));
        channel.write_inbound_bytes(format!("small\n{}\nrest", "x".repeat(60_000)));
        let small = channel.read_inbound::<Bytes>().unwrap();
        assert_eq!(small.try_into_mut().map(|own| own.capacity()), Ok(5));
    }

    #[test]
    fn a_decoder_that_never_consumes_is_stopped_at_its_limit() {
        struct Hoarder;
        impl Decoder for Hoarder {
            type Item = ();

            fn decode(&mut self, _: &mut BytesMut) -> Result<Option<()>> {
                Ok(None)
            }
        }
        let mut channel = EmbeddedChannel::with_handler(Hoarder);
        channel.write_inbound(vec![0u8; 16 << 20]);
        assert!(channel.take_error().is_none());
        channel.write_inbound_bytes("x");
        assert_eq!(
            channel.take_error().unwrap().downcast_ref(),
            Some(&FrameError::TooLong { limit: 16 << 20 })
        );
    }

    struct Pairs;

    impl Decoder for Pairs {
        type Item = Bytes;

        fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Bytes>> {
            Ok((input.len() >= 2).then(|| input.copy_to_bytes(2)))
        }
    }

    impl Encoder<u16> for Pairs {
        fn encode(&mut self, pair: u16, out: &mut BytesMut) -> Result<()> {
            out.put_u16(pair);
            Ok(())
        }
    }
}

mod a_failure_costs_one_channel {
    use super::*;

    fn server_with_log(build: fn(&mut Context<'_>, Bytes) -> Result<()>) -> (Server, Log) {
        let server = Server::start(ChannelOptions::new(), move |pipeline| {
            pipeline.add_last("lines", LineDecoder::new(64)).add_last("app", build);
        });
        let log = Log::default();
        let own = log.clone();
        server.group.next().spawn(async move { own.capture() }).wait().unwrap();
        (server, log)
    }

    #[test]
    fn a_panic_or_an_error_closes_its_channel_is_logged_and_spares_the_others() {
        let (server, log) = server_with_log(|ctx, line| {
            assert_ne!(line, "panic", "as asked");
            ctx.write_and_flush(vec![str::from_utf8(&line)?.parse::<u8>()?]);
            Ok(())
        });
        let (mut bystander, _) = server.connect();
        for fatal in ["panic\n", "no number\n"] {
            let (mut client, channel) = server.connect();
            client.write_all(fatal.as_bytes()).unwrap();
            channel.close_future().wait_timeout(PATIENCE).unwrap();
        }
        bystander.write_all(b"7\n").unwrap();
        let mut answer = [0];
        bystander.read_exact(&mut answer).unwrap();
        assert_eq!(answer, [7]);
        let log = log.text();
        assert!(log.contains("as asked") && log.contains(r#"handler="app""#), "{log}");
        assert!(
            log.contains("invalid digit") && log.contains(r#"handlers=["lines", "app"]"#),
            "{log}"
        );
    }

    #[test]
    fn a_message_that_nobody_takes_is_logged_with_its_type_and_the_handlers() {
        let (server, log) = server_with_log(|ctx, _| {
            ctx.fire_read(1.5f32);
            Ok(())
        });
        let (mut client, channel) = server.connect();
        client.write_all(b"\n").unwrap();
        eventually("the warning is logged", || log.text().contains("WARN"));
        assert!(
            log.text().contains(r#"message of type f32 handlers=["lines", "app"]"#),
            "{}",
            log.text()
        );
        assert!(channel.is_active());
    }

    #[test]
    fn an_outbound_failure_goes_to_its_future_or_else_to_the_error_event() {
        struct Picky;
        impl Handler for Picky {
            fn write(&mut self, _: &mut Context<'_>, message: Message, _: Promise) -> Result<()> {
                if text(&message) == "drop" { Ok(()) } else { Err(Error::other("refused")) }
            }
        }
        let mut channel = EmbeddedChannel::with_handler(Picky);
        assert_eq!(channel.write_outbound("x").wait().unwrap_err().to_string(), "refused");
        assert!(matches!(channel.write_outbound("drop").wait(), Err(Error::Abandoned)));
        assert!(channel.is_open());
        channel.channel().write("x");
        assert_eq!(channel.take_error().unwrap().to_string(), "refused");
        assert!(!channel.is_open());
    }

    #[test]
    fn an_error_handler_whose_own_write_fails_does_not_loop() {
        struct Apologizer;
        impl Handler for Apologizer {
            fn error(&mut self, ctx: &mut Context<'_>, _: Error) -> Result<()> {
                ctx.write_and_flush("a string, and no encoder");
                Ok(())
            }
        }
        let server = Server::start(ChannelOptions::new(), |pipeline| {
            pipeline.add_last("sorry", Apologizer);
        });
        let (_client, channel) = server.connect();
        channel.write(1u8);
        channel.close_future().wait_timeout(PATIENCE).unwrap();
    }

    #[test]
    fn panics_in_initializers_destructors_listeners_tasks_and_timers_spare_the_loop() {
        struct Bomb;
        impl Handler for Bomb {}
        impl Drop for Bomb {
            fn drop(&mut self) {
                panic!("in a destructor");
            }
        }
        let server = Server::echo();
        let event_loop = server.group.next();
        for fault in 0..3 {
            let (_client, channel) = server.connect();
            channel.close_future().on_complete(|_, _| panic!("in a listener"));
            match fault {
                0 => drop(channel.with_pipeline(|_| panic!("in an edit"))),
                1 => drop(channel.with_pipeline(|pipeline| {
                    pipeline.add_last("bomb", Bomb).remove("bomb").map(drop)
                })),
                _ => channel.fire_user_event(Bomb),
            }
            channel.close_future().wait_timeout(PATIENCE).unwrap();
        }
        let client = netcore::Bootstrap::new(event_loop).handler(|_| panic!("in an initializer"));
        assert!(matches!(
            client.connect(server.address).wait_timeout(PATIENCE),
            Err(Error::Closed)
        ));
        event_loop.execute(|| panic!("in a task")).unwrap();
        let timer = event_loop.schedule(std::time::Duration::ZERO, || panic!("in a timer"));
        eventually("the timer has run", || timer.is_done());
        let (mut client, _) = server.connect();
        client.write_all(b"alive").unwrap();
        client.shutdown(std::net::Shutdown::Write).unwrap();
        assert_eq!(std::io::read_to_string(client).unwrap(), "alive");
    }
}
