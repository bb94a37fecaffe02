//! Encoding header blocks (RFC 7541, section 6).

use bytes::BytesMut;
use netcore_http::rules::packing::{self, field_size, is_secret, put_string};

use super::table::{Table, find_static};

/// The protocol's default, and the most that we keep however much a peer allows.
const TABLE_SIZE: usize = 4096;

// Indices in the static table.
const STATUS_200: u8 = 8;
const CONTENT_LENGTH: u8 = 28;

/// Encodes the header blocks of one direction of a connection.
///
/// Credentials and short cookies are marked "never indexed", so that nobody who can add fields
/// of their own learns them from the size of a block (section 7.1).
#[derive(Debug)]
#[doc(alias = "HpackEncoder")]
pub struct Encoder {
    table: Table,
    /// The smallest size since the last block, if the decoder has yet to hear of a change.
    unannounced: Option<usize>,
}

impl Encoder {
    /// An encoder with a dynamic table of 4,096 bytes.
    pub fn new() -> Self {
        Self { table: Table::new(TABLE_SIZE), unannounced: None }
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
    #[inline(always)]
    pub fn encode(&mut self, name: &[u8], value: &[u8], out: &mut BytesMut) {
        // Nearly every response has these, and their names are known where this is inlined.
        match (name, value) {
            (b":status", b"200") if self.unannounced.is_none() => {
                out.extend_from_slice(&[0x80 | STATUS_200])
            }
            (b"content-length", _) if self.unannounced.is_none() && value.len() < 0x7f => {
                out.extend_from_slice(&[0x0f, CONTENT_LENGTH - 0x0f, value.len() as u8]);
                out.extend_from_slice(value);
            }
            _ => match self.table.find(name, value) {
                Some(index @ ..0x7f) if self.unannounced.is_none() => {
                    out.extend_from_slice(&[0x80 | index as u8])
                }
                _ => self.encode_any(name, value, out),
            },
        }
    }

    #[inline(never)]
    fn encode_any(&mut self, name: &[u8], value: &[u8], out: &mut BytesMut) {
        if let Some(smallest) = self.unannounced.take() {
            put_number(out, 0x20, 5, smallest);
            if smallest != self.table.capacity() {
                put_number(out, 0x20, 5, self.table.capacity());
            }
        }
        let varies = packing::varies(name);
        let known = if varies { None } else { self.table.find(name, value) };
        match known {
            Some(index) => put_number(out, 0x80, 7, index),
            None if name.iter().any(u8::is_ascii_uppercase) => {
                self.encode_any(&name.to_ascii_lowercase(), value, out)
            }
            None => self.encode_new(name, value, varies, out),
        }
    }

    fn encode_new(&mut self, name: &[u8], value: &[u8], varies: bool, out: &mut BytesMut) {
        let name_index = match find_static(name, value) {
            (_, Some(index)) => return put_number(out, 0x80, 7, index),
            (name_index, None) => name_index,
        };
        let (marker, prefix_bits) = if is_secret(name, value) {
            (0x10, 4)
        } else if varies || field_size(name, value) > self.table.capacity() / 2 {
            (0x00, 4)
        } else {
            self.table.insert(name, value);
            (0x40, 6)
        };
        put_number(out, marker, prefix_bits, name_index.unwrap_or(0));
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
fn put_number(out: &mut BytesMut, marker: u8, prefix_bits: u8, value: usize) {
    packing::put_number(out, marker, prefix_bits, value as u64);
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
    fn a_table_that_shrank_and_grew_between_blocks_announces_both_sizes() {
        let mut encoder = Encoder::new();
        encoder.set_max_table_size(0);
        encoder.set_max_table_size(1 << 20);
        assert_eq!(block(&mut encoder, ":status", "200"), b"\x20\x3f\xe1\x1f\x88"[..]);
    }
}
