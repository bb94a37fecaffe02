//! The frame decoders, and the codecs that follow them.

#![no_main]

use netcore::codec::{
    Base64Codec, DelimiterDecoder, FixedLengthDecoder, JsonDecoder, LengthFieldDecoder,
    LineDecoder, StringCodec, Varint32Decoder,
};
use netcore::{Bytes, Pipeline};
use netcore_fuzz::{Case, channel};
use serde_json::Value;

const LIMIT: usize = 40;

fn add_decoder(pipeline: &mut Pipeline<'_>, choices: u8) {
    let variant = usize::from(choices / 8);
    match choices % 8 {
        0 => {
            pipeline.add_last("lines", LineDecoder::new(LIMIT)).add_last("text", StringCodec::new())
        }
        1 => pipeline.add_last("lines", LineDecoder::new(LIMIT)).add_last("b", Base64Codec::new()),
        2 => pipeline.add_last("frames", DelimiterDecoder::new(variant, "aab")),
        3 => {
            let decoder = DelimiterDecoder::new(variant / 2, "\r\n").or("\n").or("abab").or("ba");
            pipeline.add_last("frames", decoder.keep_delimiter(variant % 2 == 1))
        }
        4 if variant < 8 => pipeline.add_last("frames", FixedLengthDecoder::new(variant + 1)),
        4 => pipeline.add_last("frames", Varint32Decoder::new(variant * 8)),
        5 => pipeline.add_last(
            "frames",
            LengthFieldDecoder::new(LIMIT, variant % 8 + 1).offset(variant / 8),
        ),
        6 => {
            let decoder = LengthFieldDecoder::new(LIMIT, 2).little_endian().strip(variant % 8);
            pipeline.add_last("frames", decoder.adjustment(variant as i64 / 8 * 2 - 4))
        }
        _ => pipeline.add_last("values", JsonDecoder::<Value>::new(variant * 4)),
    };
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(case) = Case::new(input) else { return };
    case.check(16 << 10, |transcript| {
        channel(|pipeline| {
            add_decoder(pipeline, case.choices);
            match case.choices % 8 {
                0 => pipeline.add_last("notes", transcript.of::<String>()),
                7 => pipeline.add_last("notes", transcript.of::<Value>()),
                _ => pipeline.add_last("notes", transcript.of::<Bytes>()),
            };
            pipeline.add_last("sink", |_: &mut netcore::Context, _: netcore::Message| Ok(()));
        })
    });
});
