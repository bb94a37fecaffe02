//! Every decoder on arbitrary input: no panic, and the same outcome however it is split.

use std::any::Any;
use std::fmt::Debug;

use netcore::codec::{Decoder, DelimiterDecoder, JsonDecoder, LengthFieldDecoder, Varint32Decoder};
use netcore::testing::DecoderVerifier;
use proptest::collection::vec;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::resp::Resp;

/// Verifies inputs that are strung together from `pieces`.
fn verify<D>(pieces: &[&'static [u8]], make: impl Fn() -> D + 'static)
where
    D: Decoder<Item: Any + Debug + PartialEq> + 'static,
{
    let config = Config {
        cases: 200,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let verifier = DecoderVerifier::new(make);
    let outcome = TestRunner::new(config).run(&vec(select(pieces.to_vec()), 0..16), |input| {
        verifier.decode(&input.concat());
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn delimited_frames_do_not_depend_on_the_split() {
    verify(&[b"a", b"b", b"c"], || DelimiterDecoder::new(2, "aab"));
    verify(&[b"a", b"b", b"c"], || DelimiterDecoder::new(2, "abca").or("bc").or("aaa"));
}

#[test]
fn frames_with_a_length_do_not_depend_on_the_split() {
    let bytes: &[&[u8]] = &[&[0], &[1], &[2], &[5], &[0x80], &[0xff]];
    verify(bytes, || LengthFieldDecoder::new(3, 1).offset(1).adjustment(-1).strip(3));
    verify(bytes, || Varint32Decoder::new(3));
}

#[test]
fn json_values_do_not_depend_on_the_split() {
    let pieces: &[&[u8]] = &[
        b"{",
        b"}",
        b"[",
        b"]",
        b"[]",
        b"\"",
        b"\\",
        b"\n",
        b" ",
        b"1",
        b"123",
        b"\xef\xbb\xbf",
        b"\xef",
        b"1\0",
    ];
    verify(pieces, || JsonDecoder::<serde_json::Value>::new(4));
}

#[test]
fn resp_commands_do_not_depend_on_the_split() {
    verify(
        &[b"*1\r\n", b"*2\r\n", b"$1\r\na\r\n", b"$0\r\n", b"\r\n", b"a ", b"\n"],
        Resp::default,
    );
}
