//! Rule 2: outbound operations are calls.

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
        pipeline.add_last("a", journal.spy()).add_last("both", both).add_last("b", journal.spy());
    });
    journal.take();
    channel.write_inbound("go");
    assert_eq!(journal.take(), ["a read go", "a write direct", "b write queued", "a write queued"]);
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
