//! Encoding header blocks (RFC 7541, section 6).

use bytes::BytesMut;
use netcore_http::rules::packing::{self, field_size, is_secret, put_string, varies};

use super::index::Index;
use super::table::find_static;

/// The protocol's default, and the most that we keep however much a peer allows.
const TABLE_SIZE: usize = 4096;

/// The high bits of a first byte, and how many bits they leave for a number.
type Form = (u8, u8);

const INDEXED: Form = (0x80, 7);
const ADDED: Form = (0x40, 6);
const SIZE_UPDATE: Form = (0x20, 5);
const NEVER_INDEXED: Form = (0x10, 4);
const NOT_ADDED: Form = (0x00, 4);
const PLAIN_STRING: Form = (0x00, 7);

/// Encodes the header blocks of one direction of a connection.
///
/// Credentials and short cookies are marked "never indexed", so that nobody who can add fields
/// of their own learns them from the size of a block (section 7.1).
#[derive(Debug)]
#[doc(alias = "HpackEncoder")]
pub struct Encoder {
    table: Index,
    /// The smallest size since the last block, if the decoder has yet to hear of a change.
    unannounced: Option<usize>,
}

impl Encoder {
    /// An encoder with a dynamic table of 4,096 bytes.
    pub fn new() -> Self {
        Self { table: Index::new(TABLE_SIZE), unannounced: None }
    }

    /// Obeys the decoder's limit on the table. Call it between blocks; the next one starts with
    /// the size update.
    pub fn set_max_table_size(&mut self, bytes: usize) {
        let size = bytes.min(TABLE_SIZE);
        if size != self.table.capacity() {
            self.table.resize(size);
            self.unannounced = Some(self.unannounced.map_or(size, |smallest| smallest.min(size)));
        }
    }

    /// Appends one field to the block in `out`. The name is sent in lower case.
    // Where the name is a constant, inlining leaves one arm of the match, and no call.
    #[inline(always)]
    pub fn encode(&mut self, name: &[u8], value: &[u8], out: &mut BytesMut) {
        if self.unannounced.is_some() {
            self.announce_size(out);
        }
        // The numbers are indices in the static table.
        match (name, value) {
            (b":method", b"GET") => put_number(out, INDEXED, 2),
            (b":scheme", b"http") => put_number(out, INDEXED, 6),
            (b":scheme", b"https") => put_number(out, INDEXED, 7),
            (b":status", b"200") => put_number(out, INDEXED, 8),
            (b"content-length", _) => put_unique(out, 28, value),
            (b"etag", _) => put_unique(out, 34, value),
            _ => match self.table.find(name, value) {
                Some(index) => put_number(out, INDEXED, index),
                None => self.encode_new(name, value, out),
            },
        }
    }

    #[cold]
    fn announce_size(&mut self, out: &mut BytesMut) {
        let Some(smallest) = self.unannounced.take() else { return };
        put_number(out, SIZE_UPDATE, smallest);
        if smallest != self.table.capacity() {
            put_number(out, SIZE_UPDATE, self.table.capacity());
        }
    }

    #[inline(never)]
    fn encode_new(&mut self, name: &[u8], value: &[u8], out: &mut BytesMut) {
        if name.iter().any(u8::is_ascii_uppercase) {
            return self.encode_new(&name.to_ascii_lowercase(), value, out);
        }
        let name_index = match find_static(name, value) {
            (_, Some(index)) => return put_number(out, INDEXED, index),
            (name_index, None) => name_index,
        };
        let form = if is_secret(name, value) {
            NEVER_INDEXED
        } else if varies(name) || field_size(name, value) > self.table.capacity() / 2 {
            NOT_ADDED
        } else {
            self.table.insert(name, value);
            ADDED
        };
        put_number(out, form, name_index.unwrap_or(0));
        if name_index.is_none() {
            put_string(out, 0, 7, name);
        }
        put_string(out, 0, 7, value);
    }
}

impl Default for Encoder {
    fn default() -> Self {
        Self::new()
    }
}

#[inline]
fn put_number(out: &mut BytesMut, (marker, prefix_bits): Form, value: usize) {
    packing::put_number(out, marker, prefix_bits, value as u64);
}

/// A field that no table keeps, and whose value is too short to be worth compressing.
#[inline(always)]
fn put_unique(out: &mut BytesMut, name_index: u8, value: &[u8]) {
    match (name_index.checked_sub(15), u8::try_from(value.len())) {
        // The index fills its prefix and takes one more byte, and the length fits its own.
        (Some(rest), Ok(length @ ..127)) => out.extend_from_slice(&[0x0f, rest, length]),
        _ => {
            put_number(out, NOT_ADDED, name_index.into());
            put_number(out, PLAIN_STRING, value.len());
        }
    }
    out.extend_from_slice(value);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn block(encoder: &mut Encoder, name: &str, value: &str) -> BytesMut {
        let mut out = BytesMut::new();
        encoder.encode(name.as_bytes(), value.as_bytes(), &mut out);
        out
    }

    #[test]
    fn a_repeated_field_takes_one_byte_in_any_case_and_a_credential_is_never_indexed() {
        let mut encoder = Encoder::new();
        block(&mut encoder, "x-custom", "value");
        assert_eq!(block(&mut encoder, "X-Custom", "value"), b"\xbe"[..]);
        let secret = block(&mut encoder, "Authorization", "secret");
        assert_eq!(
            (secret[0], block(&mut encoder, "authorization", "secret")),
            (0x1f, secret.clone())
        );
    }

    #[test]
    fn a_field_is_found_at_every_age_among_others_that_end_alike() {
        let (mut encoder, mut decoder) = (Encoder::new(), crate::hpack::Decoder::new(TABLE_SIZE));
        for round in 0..600 {
            for value in [round, round / 50 * 50].map(|nth| format!("{nth:03} same ending")) {
                let (block, mut read) = (block(&mut encoder, "a", &value), Vec::new());
                decoder
                    .decode(&block, usize::MAX, |_, value| read.extend_from_slice(value))
                    .unwrap();
                assert_eq!(read, value.as_bytes());
            }
            assert_eq!(
                block(&mut encoder, "a", &format!("{:03} same ending", round / 50 * 50)).len(),
                1
            );
        }
    }

    #[test]
    fn an_entity_tag_of_any_length_reads_back() {
        let (mut encoder, mut decoder) = (Encoder::new(), crate::hpack::Decoder::new(TABLE_SIZE));
        for tag in (0..300).map(|length| "x".repeat(length)) {
            let (block, mut read) = (block(&mut encoder, "etag", &tag), Vec::new());
            decoder
                .decode(&block, usize::MAX, |name, value| read = [name, value].concat())
                .unwrap();
            assert_eq!(read, format!("etag{tag}").as_bytes());
        }
    }

    #[test]
    fn a_table_that_shrank_and_grew_between_blocks_announces_both_sizes() {
        let mut encoder = Encoder::new();
        encoder.set_max_table_size(0);
        encoder.set_max_table_size(1 << 20);
        assert_eq!(block(&mut encoder, ":status", "200"), b"\x20\x3f\xe1\x1f\x88"[..]);
    }
}
