//! Rule 5: a decoder fires one message, then resumes.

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
