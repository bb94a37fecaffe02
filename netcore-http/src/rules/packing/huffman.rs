//! The Huffman code of RFC 7541, appendix B.
//!
//! The code is canonical: codes of one length count up in the order of their symbols. So their
//! lengths define it, and every table here is computed from those.

use bytes::BytesMut;

use super::Unreadable;

const END_OF_STRING: u16 = 256;
const SHORTEST: usize = 5;
const LONGEST: usize = 30;

const LENGTHS: [u8; 257] = [
    13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28,
    28, 28, 28, 28, 28, 28, 28, 28, 6, 10, 10, 12, 13, 6, 8, 11, 10, 10, 8, 11, 8, 6, 6, 6, 5, 5,
    5, 6, 6, 6, 6, 6, 6, 6, 7, 8, 15, 6, 12, 10, 13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7,
    7, 7, 7, 7, 7, 7, 7, 7, 8, 7, 8, 13, 19, 13, 14, 6, 15, 5, 6, 5, 6, 5, 6, 6, 6, 5, 7, 7, 6, 6,
    6, 5, 6, 7, 6, 5, 5, 6, 7, 7, 7, 7, 7, 15, 11, 14, 13, 28, 20, 22, 20, 20, 22, 22, 22, 23, 22,
    23, 23, 23, 23, 23, 24, 23, 24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24, 22,
    21, 20, 22, 22, 23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23, 22, 23, 23, 20,
    22, 22, 22, 23, 22, 22, 23, 26, 26, 20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25, 19,
    21, 26, 27, 27, 26, 27, 24, 21, 21, 26, 26, 28, 27, 27, 27, 20, 24, 20, 21, 22, 21, 21, 23, 22,
    22, 25, 25, 24, 24, 26, 23, 26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27, 27, 27, 27, 26, 30,
];

struct Tables {
    codes: [u32; 257],
    /// The symbols in the order of their codes.
    symbols: [u16; 257],
    /// For each length: its first code, the place of that code's symbol, and how many it has.
    runs: [(u32, u32, u32); LONGEST + 1],
    /// By the next eight bits, inverted: the length of the code, or 0 if it is longer, and its symbol.
    short: ([u8; 256], [u8; 256]),
}

static TABLES: Tables = {
    let mut tables = Tables {
        codes: [0; 257],
        symbols: [0; 257],
        runs: [(0, 0, 0); LONGEST + 1],
        short: ([0; 256], [0; 256]),
    };
    let (mut code, mut place, mut length) = (0, 0, 1);
    while length <= LONGEST {
        tables.runs[length] = (code, place, 0);
        let mut symbol = 0;
        while symbol < LENGTHS.len() {
            if LENGTHS[symbol] as usize == length {
                tables.codes[symbol] = code;
                tables.symbols[place as usize] = symbol as u16;
                tables.runs[length].2 += 1;
                let mut filler = 0;
                while length <= 8 && filler < 1 << (8 - length) {
                    let bits = 0xff - (code << (8 - length) | filler) as usize;
                    (tables.short.0[bits], tables.short.1[bits]) = (length as u8, symbol as u8);
                    filler += 1;
                }
                (code, place) = (code + 1, place + 1);
            }
            symbol += 1;
        }
        (code, length) = (code << 1, length + 1);
    }
    tables
};

pub(super) fn encoded_len(text: &[u8]) -> usize {
    text.iter().map(|&byte| usize::from(LENGTHS[usize::from(byte)])).sum::<usize>().div_ceil(8)
}

pub(super) fn encode(text: &[u8], out: &mut BytesMut) {
    let (mut bits, mut count) = (0u64, 0);
    for &byte in text {
        let length = LENGTHS[usize::from(byte)];
        bits = bits << length | u64::from(TABLES.codes[usize::from(byte)]);
        count += length;
        if count >= 32 {
            count -= 32;
            out.extend_from_slice(&((bits >> count) as u32).to_be_bytes());
        }
    }
    // The padding is the start of the end-of-string code: all ones.
    let rest = !(!bits << 32 >> count) as u32;
    out.extend_from_slice(&rest.to_be_bytes());
    out.truncate(out.len() - 4 + usize::from(count.div_ceil(8)));
}

/// The symbol whose code of more than eight bits starts `window`, and that code's length.
#[cold]
fn long_symbol(window: u64) -> (u16, u32) {
    let found = (9..=LONGEST).find_map(|length| {
        let (first, place, count) = TABLES.runs[length];
        let offset = ((window >> (64 - length)) as u32)
            .checked_sub(first)
            .filter(|offset| *offset < count)?;
        Some((TABLES.symbols[(place + offset) as usize], length as u32))
    });
    found.unwrap_or((END_OF_STRING, LONGEST as u32))
}

/// A string of bits that goes on with ones for ever, as its padding does.
struct Bits<'a> {
    bytes: &'a [u8],
    /// The last eight bytes, or all if there are fewer, inverted; and the place of their first bit.
    tail: (u64, usize),
}

impl<'a> Bits<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        let half = |four: &[u8; 4]| u64::from(!u32::from_be_bytes(*four));
        let tail = match (bytes.last_chunk(), bytes.first_chunk().zip(bytes.last_chunk())) {
            (Some(last), _) => (!u64::from_be_bytes(*last), 8 * (bytes.len() - 8)),
            (_, Some((first, last))) => {
                (half(first) << 32 | half(last) << (64 - 8 * bytes.len()), 0)
            }
            _ => (bytes.iter().rfold(0, |word, &byte| word >> 8 | u64::from(!byte) << 56), 0),
        };
        Self { bytes, tail }
    }

    /// At least 57 bits from `place` on, inverted, so that a shift brings in more padding.
    fn inverted_from(&self, place: usize) -> u64 {
        match (self.tail, self.bytes.get(place / 8..).and_then(<[u8]>::first_chunk)) {
            (_, Some(eight)) => !u64::from_be_bytes(*eight) << (place % 8),
            ((tail, start), None) => tail.unbounded_shl((place - start) as u32),
        }
    }
}

pub(super) fn decode(input: &[u8], out: &mut Vec<u8>) -> Result<(), Unreadable> {
    /// This many short codes fit one window.
    const RUN: usize = 7;
    let (bits, end, mut place) = (Bits::new(input), 8 * input.len(), 0);
    let mut written = out.len();
    out.resize(written + end / SHORTEST + RUN, 0);
    let result = loop {
        let mut window = bits.inverted_from(place);
        // The padding is the start of a long code, and so ends a run too.
        let long = out[written..written + RUN].iter_mut().position(|slot| {
            let next = (window >> 56) as usize;
            let length = TABLES.short.0[next];
            *slot = TABLES.short.1[next];
            (window, place) = (window << length, place + usize::from(length));
            length == 0
        });
        written += long.unwrap_or(RUN);
        match (end.checked_sub(place), long) {
            (None, _) => break Err(Unreadable::BadHuffmanCode),
            (Some(..8), Some(_)) if window == 0 => break Ok(()),
            (Some(_), None) => {}
            (Some(left), Some(_)) => {
                let (symbol, length) = long_symbol(!bits.inverted_from(place));
                if length as usize > left || symbol == END_OF_STRING {
                    break Err(Unreadable::BadHuffmanCode);
                }
                out[written] = symbol as u8;
                (written, place) = (written + 1, place + length as usize);
            }
        }
    };
    out.truncate(written);
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(input: &[u8]) -> Result<Vec<u8>, Unreadable> {
        let mut out = Vec::new();
        decode(input, &mut out).map(|()| out)
    }

    #[test]
    fn the_rfcs_example_has_the_rfcs_code() {
        let mut out = BytesMut::new();
        encode(b"www.example.com", &mut out);
        assert_eq!(out, b"\xf1\xe3\xc2\xe5\xf2\x3a\x6b\xa0\xab\x90\xf4\xff"[..]);
    }

    #[test]
    fn every_byte_reads_back_at_every_alignment() {
        for start in 0..=255 {
            let text: Vec<u8> = (start..=255).chain(0..start / 2).collect();
            let mut out = BytesMut::new();
            encode(&text, &mut out);
            assert_eq!((out.len(), decoded(&out)), (encoded_len(&text), Ok(text)));
        }
    }

    /// One bit at a time, as the RFC describes it.
    fn slowly_decoded(input: &[u8]) -> Option<Vec<u8>> {
        let (mut text, mut code, mut length) = (Vec::new(), 0, 0);
        for bit in input.iter().flat_map(|byte| (0..8).rev().map(move |at| byte >> at & 1)) {
            (code, length) = (code << 1 | u32::from(bit), length + 1);
            let is_it = |&at: &usize| (LENGTHS[at], TABLES.codes[at]) == (length, code);
            if let Some(symbol) = (0..LENGTHS.len()).find(is_it) {
                text.push(symbol.try_into().ok()?);
                (code, length) = (0, 0);
            }
        }
        (length < 8 && code.trailing_ones() == u32::from(length)).then_some(text)
    }

    #[test]
    fn any_ending_after_a_text_of_any_length_reads_as_it_does_bit_by_bit() {
        for length in 0..20 {
            let mut start = BytesMut::new();
            encode(&b"a/B&0e~it-Zs|12c3oX"[..length], &mut start);
            for (last, extra) in (0..=255).flat_map(|last| [0, 1].map(|extra| (last, extra))) {
                let input = [&start[..start.len().saturating_sub(extra)], &[last]].concat();
                assert_eq!(decoded(&input).ok(), slowly_decoded(&input), "{input:x?}");
            }
        }
    }

    #[test]
    fn bad_padding_and_the_end_of_string_symbol_are_refused() {
        assert_eq!(decoded(&[0x1f]), Ok(b"a".to_vec()));
        for input in [&[0x1e][..], &[0x1f, 0xff], &[0xff, 0xff, 0xff, 0xff]] {
            assert_eq!(decoded(input), Err(Unreadable::BadHuffmanCode));
        }
    }
}
