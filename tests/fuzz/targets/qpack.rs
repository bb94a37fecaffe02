//! QPACK: any bytes into a decoder and an encoder, and what decodes through a pair of our own.

#![no_main]

use std::collections::VecDeque;

use netcore::BytesMut;
use netcore_fuzz::counts;
use netcore_http3::qpack::{Decoded, Decoder, Encoder};

const BUDGET: usize = 16 << 10;

type Fields = Vec<(Vec<u8>, Vec<u8>)>;

fn decode(decoder: &mut Decoder, stream: u64, section: &[u8]) -> Option<(Decoded, Fields)> {
    let mut fields = Fields::new();
    let keep = |name: &[u8], value: &[u8]| fields.push((name.into(), value.into()));
    Some((decoder.decode(stream, section, BUDGET, keep).ok()?, fields))
}

/// Each piece follows a byte that says what to do, and one for its own length.
fn steps(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let &[action, length] = input.split_off(..2)? else { return None };
        Some((action, input.split_off(..usize::from(length).min(input.len()))?))
    })
}

/// Our encoder and our decoder, with the sections that are on their way between them.
struct Pair {
    encoder: Encoder,
    decoder: Decoder,
    underway: VecDeque<(u64, BytesMut, Fields)>,
}

impl Pair {
    /// However late it is, it neither blocks nor refers to what was evicted.
    fn deliver(&mut self) {
        if let Some((stream, section, fields)) = self.underway.pop_front() {
            assert_eq!(decode(&mut self.decoder, stream, &section), Some((Decoded::Whole, fields)));
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut decoder, mut misled) = (Decoder::new(256, 2), Encoder::new(256));
    let mut pair = Pair {
        encoder: Encoder::new(256),
        decoder: Decoder::new(256, 0),
        underway: VecDeque::new(),
    };
    [&mut misled, &mut pair.encoder].into_iter().for_each(|encoder| encoder.set_max_capacity(256));
    for (stream, (action, bytes)) in (0..).step_by(4).zip(steps(input)) {
        match action % 4 {
            0 if decoder.receive_instructions(bytes).is_err() => break,
            1 if misled.receive_instructions(bytes).is_err() => break,
            0 | 1 => {}
            _ => {
                let Some((_, mut fields)) = decode(&mut decoder, stream, bytes) else { break };
                let sizes = fields.iter().map(|(name, value)| name.len() + value.len() + 32);
                assert!(sizes.sum::<usize>() <= BUDGET);
                let mut section = BytesMut::new();
                for encoder in [&mut misled, &mut pair.encoder] {
                    section.clear();
                    encoder.encode(stream, &mut section, |lines| {
                        fields.iter().for_each(|(name, value)| lines.add(name, value))
                    });
                }
                fields.iter_mut().for_each(|(name, _)| name.make_ascii_lowercase());
                pair.underway.push_back((stream, section, fields));
            }
        }
        if action & 0x10 != 0 {
            pair.decoder.receive_instructions(&pair.encoder.take_instructions()).unwrap();
        }
        if action & 0x20 != 0 {
            pair.deliver();
        }
        if action & 0x40 != 0 {
            pair.encoder.receive_instructions(&pair.decoder.take_instructions()).unwrap();
        }
        while decoder.next_unblocked().is_some() {}
        drop((decoder.take_instructions(), misled.take_instructions()));
    }
    (0..pair.underway.len()).for_each(|_| pair.deliver());
    let with_tables = counts().live_bytes;
    drop((decoder, misled));
    assert!(with_tables - counts().live_bytes < 16 << 10, "two tables of 256 bytes take far more");
});
