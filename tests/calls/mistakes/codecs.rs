//! Codecs that are never called, or lose their place.

use netcore::codec::{
    Decoder, Encoder, LengthFieldPrepender, LineDecoder, LineEncoder, MessageEncoder, StringCodec,
};
use netcore::testing::{DecoderVerifier, EmbeddedChannel};
use netcore::{Buf, Bytes, BytesMut, Context, Pipeline, Result};

use super::{names, suspects, visited};

#[test]
fn a_handler_for_a_borrowed_type_is_named() {
    struct Shouter;
    impl Encoder<&'static str> for Shouter {
        fn encode(&mut self, _: &'static str, _: &mut BytesMut) -> Result<()> {
            Ok(())
        }
    }
    let encoder = ["Shouter is never called", "take `String` in place of `&str`"];
    names(&[&encoder, &["{{closure}}", "take `Bytes`"], &["MessageEncoder<&str>"]], || {
        for _ in 0..2 {
            EmbeddedChannel::with_handler(Shouter);
            EmbeddedChannel::with_handler(|_: &mut Context, _: &[u8]| Ok(()));
            EmbeddedChannel::with_handler(MessageEncoder::new(|text: &str| Ok(text.len())));
        }
    });
}

fn exchange(initializer: impl Fn(&mut Pipeline<'_>)) -> Bytes {
    let mut channel = EmbeddedChannel::new(initializer);
    for _ in 0..2 {
        channel.write_inbound_bytes("in\n");
        channel.write_outbound("out");
        channel.write_outbound(&b"!"[..]);
    }
    channel.read_outbound_bytes()
}

#[test]
fn a_codec_on_the_wrong_side_of_the_string_codec_is_named_and_works_as_it_did() {
    let mends = [
        &["add \"endings\" after \"text\""][..],
        &["add \"lines\" before \"text\""],
        &["add \"lengths\" before \"text\""],
    ];
    names(&mends, || {
        let text = StringCodec::new;
        let sent =
            exchange(|p| _ = p.add_last("endings", LineEncoder::new()).add_last("text", text()));
        assert_eq!(sent, "out!out!");
        exchange(|p| _ = p.add_last("text", text()).add_last("lines", LineDecoder::new(9)));
        exchange(|p| {
            _ = p.add_last("text", text()).add_last("lengths", LengthFieldPrepender::new(1))
        });
    });
}

#[test]
fn codecs_in_their_right_order_are_no_mistake() {
    names(&[], || {
        let sent = exchange(|pipeline| {
            pipeline
                .add_last("lines", LineDecoder::new(9))
                .add_last("lengths", LengthFieldPrepender::new(1))
                .add_last("text", StringCodec::new())
                .add_last("endings", LineEncoder::new());
        });
        assert_eq!(sent, b"\x04out\n\x01!".repeat(2));
    });
}

struct Pairs(fn(&mut BytesMut) -> Result<(u8, u16)>);

impl Decoder for Pairs {
    type Item = (u8, u16);

    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Self::Item>> {
        self.0(input).map(Some)
    }
}

#[test]
fn a_decoder_that_runs_out_of_a_view_waits_for_more() {
    names(&[], || {
        let pairs = || {
            Pairs(|input| {
                let mut view = &input[..];
                let pair = (view.try_get_u8()?, view.try_get_u16()?);
                input.advance(input.len() - view.len());
                Ok(pair)
            })
        };
        DecoderVerifier::new(pairs).assert_decodes(&[1, 0, 2, 3, 1, 0], [(1, 2), (3, 256)]);
    });
}

#[test]
fn a_decoder_that_consumes_nothing_is_named() {
    names(&[&["without consuming"]], || {
        visited(b"x", |p| _ = p.add_last("stuck", Pairs(|_| Ok((0, 0)))));
    });
}

#[test]
fn half_a_message_is_only_logged_since_a_peers_short_frame_looks_the_same() {
    suspects(&[&["\"pairs\" consumed input and then ran out", "view"]], || {
        let hasty = Pairs(|input| Ok((input.try_get_u8()?, input.try_get_u16()?)));
        let sound = Pairs(|input| {
            let mut frame = input.split_to(1);
            Ok((frame.try_get_u8()?, frame.try_get_u16()?))
        });
        for decoder in [sound, hasty] {
            let mut channel = EmbeddedChannel::new(|p| _ = p.add_last("pairs", decoder));
            channel.write_inbound_bytes([1]);
            assert!(channel.take_error().is_some());
        }
    });
}
