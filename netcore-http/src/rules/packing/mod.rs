//! Prefixed integers and string literals, from which HPACK and QPACK are both built (RFC 7541,
//! section 5; RFC 9204, section 4.1).
//!
//! Each begins in the low `prefix_bits` of a byte, whose other bits are the caller's `marker`.
//!
//! ```
//! use netcore::BytesMut;
//! use netcore_http::rules::packing::{put_number, take_number};
//!
//! let mut out = BytesMut::new();
//! put_number(&mut out, 0x20, 5, 1337);
//! assert_eq!(out, [0x3f, 0x9a, 0x0a][..]);
//! assert_eq!(take_number(&mut &out[..], 5, 32), Ok(1337));
//! ```

mod huffman;

use bytes::{BufMut, BytesMut};

/// Why a number or a string cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    /// The input ends inside it.
    #[error("the input ends inside a number or a string")]
    Truncated,
    /// A number has more bits than it may.
    #[error("a number is too large")]
    NumberTooLarge,
    /// A string is badly padded, or holds the end-of-string symbol.
    #[error("a string has an invalid Huffman code")]
    BadHuffmanCode,
}

/// What a field counts toward the size of a table, and toward that of a field section.
#[inline]
pub fn field_size(name: &[u8], value: &[u8]) -> usize {
    name.len() + value.len() + 32
}

/// Whether a field must stay out of every table. Whoever can add fields of their own could
/// otherwise learn a credential or a short cookie from the size of a section (RFC 7541, section 7.1).
#[inline]
pub fn is_secret(name: &[u8], value: &[u8]) -> bool {
    matches!(name, b"authorization" | b"proxy-authorization")
        || matches!(name, b"cookie" | b"set-cookie") && value.len() < 32
}

/// Whether the values of this name hardly ever repeat, and would push out of a table those that do.
#[inline]
pub fn varies(name: &[u8]) -> bool {
    matches!(name, b":path" | b"content-length" | b"content-range" | b"etag")
}

/// Appends a number.
#[inline]
pub fn put_number(out: &mut BytesMut, marker: u8, prefix_bits: u8, value: u64) {
    let full = (1 << prefix_bits) - 1;
    out.extend_from_slice(&[marker | value.min(full) as u8]);
    let Some(mut rest) = value.checked_sub(full) else { return };
    while rest >= 0x80 {
        out.put_u8(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.extend_from_slice(&[rest as u8]);
}

/// Appends a string, in Huffman code if that is shorter. The bit above the prefix says which.
pub fn put_string(out: &mut BytesMut, marker: u8, prefix_bits: u8, text: &[u8]) {
    let compressed_len = huffman::encoded_len(text);
    if compressed_len < text.len() {
        put_number(out, marker | 1 << prefix_bits, prefix_bits, compressed_len as u64);
        huffman::encode(text, out);
    } else {
        put_number(out, marker, prefix_bits, text.len() as u64);
        out.extend_from_slice(text);
    }
}

/// Takes a number of at most `most_bits`, which is 62 or fewer, from the front of `input`.
///
/// # Errors
/// If it is cut short or too large.
#[inline]
pub fn take_number(input: &mut &[u8], prefix_bits: u8, most_bits: u8) -> Result<u64, Unreadable> {
    let mut next =
        || input.split_off_first().map(|byte| u64::from(*byte)).ok_or(Unreadable::Truncated);
    let full = (1 << prefix_bits) - 1;
    let mut value = next()? & full;
    if value < full {
        return Ok(value);
    }
    for shift in (0..most_bits).step_by(7) {
        let byte = next()?;
        value += (byte & 0x7f) << shift;
        if value >> most_bits > 0 {
            break;
        } else if byte < 0x80 {
            return Ok(value);
        }
    }
    Err(Unreadable::NumberTooLarge)
}

/// Takes a string from the front of `input`, and appends its text to `out`. That is at most 8/5
/// as long as what was taken.
///
/// # Errors
/// If it is cut short or malformed.
#[inline]
pub fn take_string(
    input: &mut &[u8],
    prefix_bits: u8,
    out: &mut Vec<u8>,
) -> Result<(), Unreadable> {
    let is_huffman = input.first().is_some_and(|first| first >> prefix_bits & 1 == 1);
    let length = take_number(input, prefix_bits, 32)? as usize;
    let bytes = input.split_off(..length).ok_or(Unreadable::Truncated)?;
    if is_huffman {
        return huffman::decode(bytes, out);
    }
    out.extend_from_slice(bytes);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_reads_back_up_to_its_last_bit_and_no_further() {
        for (prefix_bits, most_bits) in [(3, 62), (8, 62), (7, 32)] {
            let largest = (1 << most_bits) - 1;
            for value in [0, 6, 7, 127, 255, 256, largest, largest + 1] {
                let mut out = BytesMut::new();
                put_number(&mut out, 0, prefix_bits, value);
                let expected = Some(value).filter(|value| *value <= largest);
                assert_eq!(take_number(&mut &out[..], prefix_bits, most_bits).ok(), expected);
            }
        }
    }
}
