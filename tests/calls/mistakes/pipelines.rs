//! Messages that go nowhere, and what a peer can and cannot make us say.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use netcore::codec::{LineDecoder, StringCodec};
use netcore::handler::ReadTimeout;
use netcore::testing::EmbeddedChannel;
use netcore::{Bytes, Context, Error, Handler, Message, Promise, Result, ServerBootstrap};

use super::{names, overhear, serving, visited, with_loops};

const SECOND: Duration = Duration::from_secs(1);

fn never_flushes(ctx: &mut Context<'_>, bytes: Bytes) -> Result<()> {
    ctx.write(bytes);
    Ok(())
}

#[test]
fn a_write_that_is_never_flushed_is_named_even_while_more_are_written() {
    names(&[&["the handler \"echo\" wrote", "for a flush", "`write_and_flush`"]], || {
        for _ in 0..2 {
            let mut channel = EmbeddedChannel::new(|p| _ = p.add_last("echo", never_flushes));
            for _ in 0..4 {
                channel.write_inbound_bytes("x");
                channel.advance(SECOND / 2);
            }
        }
    });
}

#[test]
fn an_unflushed_write_is_named_when_it_comes_from_outside_and_a_handler_holds_it() {
    struct Holder;
    impl Handler for Holder {
        fn write(&mut self, ctx: &mut Context<'_>, message: Message, _: Promise) -> Result<()> {
            ctx.hold_bytes(message.size())
        }
    }
    names(&[&["what the program wrote", "[\"holder\"]"]], || {
        let mut channel = EmbeddedChannel::new(|p| _ = p.add_last("holder", Holder));
        channel.channel().write(Bytes::from("x"));
        channel.advance(2 * SECOND);
    });
}

#[test]
fn a_later_flush_a_stalled_peer_and_a_message_that_a_handler_takes_are_no_mistakes() {
    struct Taker;
    impl Handler for Taker {
        fn write(&mut self, _: &mut Context<'_>, _: Message, _: Promise) -> Result<()> {
            Ok(())
        }
    }
    names(&[], || {
        let mut channel = EmbeddedChannel::with_handler(never_flushes);
        channel.set_peer_reading(false);
        for _ in 0..5 {
            channel.write_inbound_bytes("x");
            channel.advance(SECOND * 9 / 10);
            channel.channel().flush();
        }
        channel.write_inbound_bytes("x");
        channel.channel().shutdown_output();
        channel.advance(9 * SECOND);
        let mut channel = EmbeddedChannel::with_handler(Taker);
        channel.channel().write("a command");
        channel.advance(9 * SECOND);
    });
}

#[test]
fn a_write_with_no_encoder_is_named_whether_or_not_it_has_a_future() {
    let text = ["alloc::string::String", "the handler \"bye\"", "`StringCodec`"];
    names(&[&text, &["u16", "add an encoder"], &["&[u8; 2]", "[..]"]], || {
        visited(b"x", |pipeline| {
            pipeline.add_last("bye", |ctx: &mut Context, _: Bytes| {
                ctx.send("bye").then_close();
                ctx.send(b"hi");
                ctx.write_and_flush(7u16);
                Ok(())
            });
        });
    });
}

#[test]
fn a_message_that_no_handler_takes_is_named_once_however_many_a_peer_sends() {
    names(&[&["inbound message of type Bytes", "[\"lines\", \"app\"]", "add a handler"]], || {
        visited(&b"line\n".repeat(1000), |pipeline| {
            pipeline.add_last("lines", LineDecoder::new(9));
            pipeline.add_last("app", |_: &mut Context, _: String| Ok(()));
        });
    });
}

#[test]
fn a_name_that_is_taken_and_a_name_that_is_missing_are_named() {
    names(
        &[&["already has a handler named \"a\"", "of its own"], &["no handler named \"b\""]],
        || {
            visited(b"x", |p| _ = p.add_last("a", never_flushes).add_last("a", never_flushes));
            visited(b"x", |pipeline| {
                pipeline.add_last("a", |ctx: &mut Context, _: Bytes| {
                    ctx.pipeline().remove("b").map(drop)
                });
            });
        },
    );
}

#[test]
fn a_panic_is_printed_once_with_its_handler_on_one_line_and_logged_each_time() {
    let Some(heard) = overhear(|| {
        visited(b"x", |pipeline| {
            pipeline.add_last("app", |_: &mut Context, _: Bytes| panic!("two\nlines"));
        });
    }) else {
        return;
    };
    let [line] = &heard.printed[..] else { panic!("{:?}", heard.printed) };
    assert!(
        line.contains(r#"is aborted, because the handler "app" panicked: two\nlines"#),
        "{line}"
    );
    assert_eq!(heard.logged.iter().filter(|line| line.contains("after a panic")).count(), 3);
}

#[test]
fn a_server_with_no_child_handler_is_named_unless_its_listener_has_handlers() {
    names(&[&["local:bare has no child handler", "`ServerBootstrap::child_handler`"]], || {
        with_loops(|loops| {
            let server = ServerBootstrap::new(loops, loops);
            server.clone().handler(|_| {}).bind("local:takes-its-own").unwrap();
            server.bind("local:bare").unwrap();
            server.bind("local:bare-too").unwrap();
        });
    });
}

#[test]
fn a_peers_faults_are_logged_and_never_printed() {
    let Some(heard) = overhear(|| {
        let initializer = |pipeline: &mut netcore::Pipeline<'_>| {
            pipeline.add_last("lines", LineDecoder::new(9)).add_last("text", StringCodec::new());
            pipeline.add_last("timeout", ReadTimeout::new(60 * SECOND));
            pipeline.add_last("app", |ctx: &mut Context, line: String| {
                ctx.send(line.parse::<u8>().map_err(Error::from)?.to_string()).then_close();
                Ok(())
            });
        };
        for input in [&b"far too long a line\n"[..], b"\xff\n", b"no number\n"] {
            visited(input, initializer);
        }
        serving(initializer, |address| {
            // A close with unread input is a reset.
            let mut client = support::connect(address);
            std::io::Write::write_all(&mut client, b"12\n").unwrap();
            client.peek(&mut [0]).unwrap();
        });
    }) else {
        return;
    };
    assert_eq!(heard.printed, [""; 0]);
    assert!(heard.logged.len() >= 9, "{:#?}", heard.logged);
}

#[test]
fn a_peer_that_varies_a_mistake_fills_neither_standard_error_nor_the_log() {
    static VISITS: AtomicUsize = AtomicUsize::new(0);
    let Some(heard) = overhear(|| {
        for _ in 0..100 {
            visited(b"x", |pipeline| {
                let name = format!("{}{}", VISITS.fetch_add(1, Ordering::Relaxed), "n".repeat(999));
                pipeline.add_last(name, |_: &mut Context, _: String| Ok(()));
            });
        }
    }) else {
        return;
    };
    assert_eq!((heard.printed.len(), heard.logged.len()), (8, 256));
    assert!(heard.printed.iter().all(|line| line.len() < 1000));
}
