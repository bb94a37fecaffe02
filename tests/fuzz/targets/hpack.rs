//! HPACK, against an independent implementation.

#![no_main]

use netcore::BytesMut;
use netcore_fuzz::counts;
use netcore_http2::hpack::{Decoder, Encoder};

const BUDGET: usize = 16 << 10;

type Fields = Vec<(Vec<u8>, Vec<u8>)>;

fn decode(decoder: &mut Decoder, block: &[u8]) -> Option<Fields> {
    let mut fields = Fields::new();
    decoder.decode(block, BUDGET, |name, value| fields.push((name.into(), value.into()))).ok()?;
    Some(fields)
}

/// Each block follows a byte for the size of our encoder's table, and one for its own length.
fn blocks(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let &[table, length] = input.split_off(..2)? else { return None };
        Some((table, input.split_off(..usize::from(length).min(input.len()))?))
    })
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut ours, mut theirs) = (Decoder::new(4096), loona_hpack::Decoder::new());
    let mut encoder = Encoder::new();
    let (mut our_reader, mut their_reader) = (Decoder::new(4096), loona_hpack::Decoder::new());
    for (table, block) in blocks(input) {
        let Some(mut fields) = decode(&mut ours, block) else { break };
        // They refuse a block that ends in a size update, which the RFC allows.
        match theirs.decode(block) {
            Err(_) if fields.is_empty() => break,
            read => assert_eq!(read.as_ref().ok(), Some(&fields)),
        }
        assert!(
            fields.iter().map(|(name, value)| name.len() + value.len() + 32).sum::<usize>()
                <= BUDGET
        );

        let mut written = BytesMut::new();
        encoder.set_max_table_size(usize::from(table).pow(2));
        fields.iter().for_each(|(name, value)| encoder.encode(name, value, &mut written));
        fields.iter_mut().for_each(|(name, _)| name.make_ascii_lowercase());
        assert_eq!(decode(&mut our_reader, &written).as_ref(), Some(&fields));
        assert_eq!(their_reader.decode(&written).ok(), Some(fields));
    }
    let with_tables = counts().live_bytes;
    drop((ours, encoder));
    assert!(with_tables - counts().live_bytes < 24 << 10, "two tables of 4 KiB take far more");
});
