//! QPACK: the RFC's examples, our two halves under any delay, and pylsqpack.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use netcore::BytesMut;
use netcore_http3::qpack::{Decoded, Decoder, Encoder};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

type Fields = Vec<(Vec<u8>, Vec<u8>)>;

fn from_hex(text: &str) -> Vec<u8> {
    (0..text.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap())
        .collect()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// `None` if it is blocked.
fn decode(decoder: &mut Decoder, stream: u64, section: &[u8]) -> Option<Fields> {
    let mut fields = Fields::new();
    let keep = |name: &[u8], value: &[u8]| fields.push((name.into(), value.into()));
    (decoder.decode(stream, section, usize::MAX, keep).unwrap() == Decoded::Whole).then_some(fields)
}

fn encode(encoder: &mut Encoder, stream: u64, fields: &Fields) -> BytesMut {
    let mut section = BytesMut::new();
    encoder.encode(stream, &mut section, |lines| {
        fields.iter().for_each(|(name, value)| lines.add(name, value))
    });
    section
}

fn fields(pairs: &[(&str, &str)]) -> Fields {
    pairs.iter().map(|(name, value)| (name.as_bytes().into(), value.as_bytes().into())).collect()
}

#[test]
fn the_exchange_in_the_rfcs_appendix_decodes_a_byte_at_a_time() {
    let mut decoder = Decoder::new(220, 1);
    let obey = |decoder: &mut Decoder, text| {
        from_hex(text).chunks(1).for_each(|byte| decoder.receive_instructions(byte).unwrap())
    };
    let first = decode(&mut decoder, 0, &from_hex("0000510b2f696e6465782e68746d6c"));
    assert_eq!(first, Some(fields(&[(":path", "/index.html")])));
    obey(&mut decoder, "3fbd01c00f7777772e6578616d706c652e636f6dc10c2f73616d706c652f70617468");
    let authority = (":authority", "www.example.com");
    assert_eq!(
        decode(&mut decoder, 4, &from_hex("03811011")),
        Some(fields(&[authority, (":path", "/sample/path")]))
    );
    assert_eq!(hex(&decoder.take_instructions()), "84");
    obey(&mut decoder, "4a637573746f6d2d6b65790c637573746f6d2d76616c7565");
    assert_eq!(hex(&decoder.take_instructions()), "01");
    let third = from_hex("050080c181");
    assert_eq!(decode(&mut decoder, 8, &third), None);
    decoder.cancel(8);
    assert_eq!(
        (&*hex(&decoder.take_instructions()), decode(&mut decoder, 12, &third)),
        ("48", None)
    );
    obey(&mut decoder, "02810d637573746f6d2d76616c756532");
    assert_eq!([(); 2].map(|()| decoder.next_unblocked()), [Some(12), None]);
    let expected = fields(&[authority, (":path", "/"), ("custom-key", "custom-value")]);
    assert_eq!(decode(&mut decoder, 12, &third), Some(expected));
}

#[test]
fn a_blocked_section_whose_entry_was_evicted_is_not_taken_for_a_later_one() {
    let (mut decoder, section) = (Decoder::new(64, 1), b"\x02\0\x80");
    assert_eq!(decode(&mut decoder, 0, section), None);
    // The count wraps after four insertions.
    decoder.receive_instructions(b"\x3f\x21\x41a\x00\x41b\x00\0\0\0").unwrap();
    assert_eq!(decoder.next_unblocked(), Some(0));
    assert!(decoder.decode(0, section, usize::MAX, |_, _| {}).is_err());
}

/// The fields of the `nth` message of a connection: some always, some now and then, some once.
fn message(nth: usize) -> Fields {
    let (date, rare) = (format!("second {} of a long day", nth / 7), "r".repeat(nth % 5 * 40));
    let mut all = fields(&[
        (":status", ["200", "404", "418"][nth % 3]),
        ("content-type", "text/plain; of=a-kind"),
        ("date", &date),
        ("content-length", &nth.to_string()),
        (&format!("x-rare-{}", nth % 5), &rare),
        ("x-empty", ""),
        ("authorization", "a secret"),
    ]);
    all.push((b"x-bytes".into(), (0..20).map(|at| (nth / 3 * 20 + at) as u8).collect()));
    all
}

#[test]
fn what_repeats_takes_one_byte_for_good_and_a_credential_is_never_indexed() {
    let (mut encoder, mut decoder) = (Encoder::new(4096), Decoder::new(4096, 0));
    encoder.set_max_capacity(4096);
    let mut indexed = 0;
    for nth in 0..2000 {
        let section = encode(&mut encoder, 0, &message(nth)[1..3].into());
        indexed += usize::from(section.len() <= 6);
        assert!(decode(&mut decoder, 0, &section).is_some());
        let secret = encode(&mut encoder, 0, &fields(&[("Authorization", "a secret")]));
        assert_eq!(secret[..3], [0, 0, 0x7f]);
        decoder.receive_instructions(&encoder.take_instructions()).unwrap();
        encoder.receive_instructions(&decoder.take_instructions()).unwrap();
    }
    // Each date is a literal twice in seven times.
    assert!(indexed > 1380, "{indexed}");
}

#[test]
fn a_decoder_that_acknowledges_no_section_costs_bounded_memory() {
    let (mut encoder, repeated) = (Encoder::new(4096), fields(&[("x", "y")]));
    encoder.set_max_capacity(4096);
    (0..2).for_each(|_| drop(encode(&mut encoder, 0, &repeated)));
    encoder.receive_instructions(&[1]).unwrap();
    assert_eq!(
        (0..1000).filter(|nth| encode(&mut encoder, 4 * nth, &repeated)[0] != 0).count(),
        256
    );
}

proptest! {
    #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn no_delay_or_cancellation_blocks_a_section_or_evicts_what_it_needs(
        capacity in prop::sample::select(vec![0, 31, 100, 400, 4096, 1 << 20]),
        steps in prop::collection::vec(0..12u8, 0..1500),
    ) {
        let (mut encoder, mut decoder) = (Encoder::new(4096), Decoder::new(capacity, 0));
        encoder.set_max_capacity(capacity as u64);
        let mut underway = VecDeque::new();
        for (nth, step) in steps.into_iter().enumerate() {
            match step {
                0..4 => underway.push_back((nth, encode(&mut encoder, 4 * nth as u64, &message(nth)))),
                4..7 => {
                    let next = if step == 4 { underway.pop_back() } else { underway.pop_front() };
                    if let Some((nth, section)) = next {
                        prop_assert_eq!(decode(&mut decoder, 4 * nth as u64, &section), Some(message(nth)));
                    }
                }
                7 => underway.pop_front().into_iter().for_each(|(nth, _)| decoder.cancel(4 * nth as u64)),
                8 | 9 => decoder.receive_instructions(&encoder.take_instructions()).unwrap(),
                _ => encoder.receive_instructions(&decoder.take_instructions()).unwrap(),
            }
        }
    }
}

/// Each line is a verb, a stream, instructions, and fields or a section. So is its answer, but for the
/// first two. All bytes are in hex.
const PYLSQPACK: &str = r#"
import sys, pylsqpack
capacity = int(sys.argv[1])
encoder, decoder = pylsqpack.Encoder(), pylsqpack.Decoder(capacity, 0)
unsent = encoder.apply_settings(capacity, 16)
for line in sys.stdin:
    verb, stream, instructions, rest = line.rstrip("\n").split(" ")
    if verb == "encode":
        encoder.feed_decoder(bytes.fromhex(instructions))
        fields = [tuple(map(bytes.fromhex, pair.split("="))) for pair in rest.split(",")]
        own, section = encoder.encode(int(stream), fields)
        print((unsent + own).hex(), section.hex(), flush=True)
        unsent = b""
    else:
        decoder.feed_encoder(bytes.fromhex(instructions))
        own, fields = decoder.feed_header(int(stream), bytes.fromhex(rest))
        print(own.hex(), ",".join(f"{name.hex()}={value.hex()}" for name, value in fields), flush=True)
"#;

#[test]
fn pylsqpack_and_we_read_what_the_other_writes_with_the_dynamic_table() {
    let spell = |fields: &Fields| -> String {
        fields
            .iter()
            .map(|(name, value)| format!("{}={}", hex(name), hex(value)))
            .collect::<Vec<_>>()
            .join(",")
    };
    for capacity in [0, 512, 4096] {
        let Some(mut python) = crate::python_with("pylsqpack") else { return };
        python
            .args(["-c", PYLSQPACK, &capacity.to_string()])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut python = python.spawn().unwrap();
        let (mut input, mut output) =
            (python.stdin.take().unwrap(), BufReader::new(python.stdout.take().unwrap()).lines());
        let mut ask = move |verb: &str, stream: u64, instructions: &[u8], rest: String| {
            writeln!(input, "{verb} {stream} {} {rest}", hex(instructions)).unwrap();
            let line = output.next().expect("pylsqpack takes it").unwrap();
            line.split_once(' ').map(|(own, rest)| (from_hex(own), rest.to_owned())).unwrap()
        };
        let (mut encoder, mut decoder) = (Encoder::new(4096), Decoder::new(capacity, 16));
        encoder.set_max_capacity(capacity as u64);
        // Beside ours is a decoder that acknowledges insertions, which pylsqpack's does not do.
        let (mut counter, mut blocked, mut referring) = (Decoder::new(capacity, 0), 0, 0);
        let statics = (0..99).map(|index: u8| {
            let line =
                if index < 63 { vec![0, 0, 0xc0 | index] } else { vec![0, 0, 0xff, index - 63] };
            decode(&mut Decoder::new(0, 0), 0, &line).unwrap()
        });
        for (stream, message) in (0..).step_by(4).zip(statics.chain((0..1500).map(message))) {
            let (instructions, section) =
                ask("encode", stream, &decoder.take_instructions(), spell(&message));
            let early = decode(&mut decoder, stream, &from_hex(&section));
            decoder.receive_instructions(&instructions).unwrap();
            blocked += usize::from(decoder.next_unblocked() == Some(stream));
            assert_eq!(
                early.or_else(|| decode(&mut decoder, stream, &from_hex(&section))).as_ref(),
                Some(&message)
            );

            let (section, instructions) =
                (encode(&mut encoder, stream, &message), encoder.take_instructions());
            let (acknowledgement, read) = ask("decode", stream, &instructions, hex(&section));
            assert_eq!(read, spell(&message));
            referring += usize::from(section[0] != 0);
            counter.receive_instructions(&instructions).unwrap();
            encoder
                .receive_instructions(
                    &[&acknowledgement[..], &counter.take_instructions()].concat(),
                )
                .unwrap();
        }
        assert!(
            capacity == 0 || blocked > 0 && referring > 500,
            "{blocked} were blocked, {referring} referred"
        );
        drop(ask);
        assert!(python.wait().unwrap().success());
    }
}
