//! The frames and streams of HTTP/3, as a server and as a client read them.

#![no_main]

use std::collections::BTreeMap;

use netcore::Bytes;
use netcore_fuzz::{Case, counts, describe_part};
use netcore_http::Part;
use netcore_http3::Http3Options;
use netcore_http3::fuzzing::Readers;

/// Each write follows a byte for its stream and whether that ends, and one for its own length.
fn writes(mut input: &[u8]) -> impl Iterator<Item = (u64, &[u8], bool)> {
    std::iter::from_fn(move || {
        let &[stream, length] = input.split_off(..2)? else { return None };
        let bytes = input.split_off(..usize::from(length).min(input.len()))?;
        Some((u64::from(stream & 0x0e), bytes, stream & 1 == 1))
    })
}

/// The messages of each stream that has no fault, unless the connection has one. What a faulty
/// stream delivers first depends on how much of it was there.
fn read(case: &Case<'_>, piece_size: usize) -> Option<BTreeMap<u64, Option<String>>> {
    let options = Http3Options::new().max_field_section_size(500).table_capacity(256);
    let mut readers =
        Readers::new(case.chooses(0), &options.max_blocked_streams(2).max_empty_frames(3));
    let mut texts = BTreeMap::new();
    for (id, bytes, is_last) in writes(case.bytes) {
        let pieces =
            bytes.chunks(piece_size).map(|piece| (piece, is_last && piece_size >= bytes.len()));
        for (piece, is_last) in pieces.chain([(&[][..], is_last)]) {
            let input = (id, Bytes::copy_from_slice(piece), is_last);
            let result = readers.receive(input, |id, outcome| {
                match (outcome, texts.entry(id).or_insert(Some(String::new()))) {
                    (Ok(message), Some(text)) => {
                        describe_part(text, &Part::try_from(message).expect("it is HTTP"));
                    }
                    (Ok(_), None) => panic!("a message follows an error"),
                    (Err(_), text) => *text = None,
                }
            });
            result.ok()?;
        }
    }
    let with_state = counts().live_bytes;
    drop(readers);
    let kept = with_state - counts().live_bytes;
    assert!(kept < (16 << 10) + 4 * case.bytes.len() as isize, "the readers keep {kept} bytes");
    Some(texts)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(case) = Case::new(input) else { return };
    let piece_size = case.pieces().next().map_or(1, <[u8]>::len);
    // An entry that a blocked stream needs may be evicted by an instruction in the same piece.
    if let (Some(whole), Some(split)) = (read(&case, usize::MAX), read(&case, piece_size)) {
        let is_same = |(id, text)| split.get(id).is_some_and(|other| other == text);
        assert!(
            whole.len() == split.len() && whole.iter().all(is_same),
            "{whole:?}, but split {split:?}"
        );
    }
});
