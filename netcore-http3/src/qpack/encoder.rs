//! Encoding field sections, and obeying the decoder's instructions (RFC 9204, sections 4.4 and 4.5).

use std::collections::VecDeque;
use std::mem::take;

use bytes::{Bytes, BytesMut};
use netcore_http::rules::packing::{
    field_size, is_secret, put_number, put_string, take_number, varies,
};

use super::error::{Flaw, QpackError};
use super::fixed::{self, Found};
use super::instructions::each_instruction;
use super::table::{Entry, Table};
use crate::error::ErrorCode;

/// While this many sections are not acknowledged, no other refers to the dynamic table.
const MOST_UNACKNOWLEDGED: usize = 256;
/// How many fields that were sent as literals are remembered.
const SIGHTINGS: usize = 64;

// Indices in the static table.
const CONTENT_LENGTH: u8 = 4;
const STATUS_200: u8 = 25;

/// Encodes the field sections of one direction of a connection.
///
/// A field enters the dynamic table when it is sent for the second time, and is referred to only
/// once the decoder has acknowledged it. So a lost packet never blocks another stream.
/// Credentials and short cookies never enter it (section 7.1).
#[derive(Debug)]
#[doc(alias = "QpackEncoder")]
pub struct Encoder {
    table: Table,
    own_limit: usize,
    /// The decoder's limit.
    max_capacity: u64,
    /// How many insertions the decoder is known to have.
    received: u64,
    unacknowledged: VecDeque<References>,
    /// Hashes of fields, each in a place of its own choosing.
    sightings: [u16; SIGHTINGS],
    unfinished: Vec<u8>,
    instructions: BytesMut,
}

/// The entries that one section refers to.
#[derive(Clone, Copy, Debug)]
struct References {
    stream: u64,
    oldest: u64,
    required: u64,
}

/// The section that an [`Encoder`] is writing.
#[derive(Debug)]
pub struct Lines<'a> {
    encoder: &'a mut Encoder,
    references: References,
    out: &'a mut BytesMut,
}

impl Encoder {
    /// An encoder that keeps a table of at most `limit` bytes, and none until the decoder
    /// [allows](Self::set_max_capacity) one.
    pub fn new(limit: usize) -> Self {
        Self {
            table: Table::default(),
            own_limit: limit,
            max_capacity: 0,
            received: 0,
            unacknowledged: VecDeque::new(),
            sightings: [0; SIGHTINGS],
            unfinished: Vec::new(),
            instructions: BytesMut::new(),
        }
    }

    /// Takes the decoder's limit on the table. A decoder has only one, so a call changes nothing once
    /// the table is in use.
    pub fn set_max_capacity(&mut self, bytes: u64) {
        if self.table.inserted() == 0 {
            self.max_capacity = bytes;
            self.table.resize(bytes.min(self.own_limit as u64) as usize);
        }
    }

    /// Appends to `out` a section for `stream`, with the fields that `fill` adds.
    #[inline]
    pub fn encode(&mut self, stream: u64, out: &mut BytesMut, fill: impl FnOnce(&mut Lines<'_>)) {
        let start = out.len();
        out.extend_from_slice(&[0, 0]);
        let references = References { stream, oldest: u64::MAX, required: 0 };
        let mut lines = Lines { encoder: self, references, out };
        fill(&mut lines);
        let references = lines.references;
        if references.required > 0 {
            self.unacknowledged.push_back(references);
            self.write_prefix(references.required, start, out);
        }
    }

    /// The Base is the count of received entries, so no index comes after it.
    fn write_prefix(&self, required: u64, start: usize, out: &mut BytesMut) {
        let count = required % (2 * (self.max_capacity / 32)) + 1;
        match (count, self.received - required) {
            (..0xff, delta @ ..0x7f) => {
                out[start..start + 2].copy_from_slice(&[count as u8, delta as u8])
            }
            (_, delta) => {
                let lines = out[start + 2..].to_vec();
                out.truncate(start);
                put_number(out, 0x00, 8, count);
                put_number(out, 0x00, 7, delta);
                out.extend_from_slice(&lines);
            }
        }
    }

    /// Takes the next bytes of the peer's decoder stream.
    ///
    /// # Errors
    /// If an instruction is malformed, or acknowledges what was not sent.
    pub fn receive_instructions(&mut self, input: &[u8]) -> Result<(), QpackError> {
        let mut unfinished = take(&mut self.unfinished);
        let result = each_instruction(&mut unfinished, input, |first, rest| self.obey(first, rest));
        self.unfinished = unfinished;
        result.map_err(|flaw| flaw.with(ErrorCode::QPACK_DECODER_STREAM_ERROR))
    }

    fn obey(&mut self, first: u8, input: &mut &[u8]) -> Result<(), Flaw> {
        let number = take_number(input, if first >= 0x80 { 7 } else { 6 }, 62)?;
        match first {
            0x80.. => {
                let at = self.unacknowledged.iter().position(|section| section.stream == number);
                // It referred only to what was known to be received.
                at.and_then(|at| self.unacknowledged.remove(at))
                    .ok_or(Flaw::Invalid("a section is acknowledged that was not sent"))?;
            }
            0x40.. => self.unacknowledged.retain(|section| section.stream != number),
            _ if number == 0 || self.received + number > self.table.inserted() => {
                return Err(Flaw::Invalid("an increment is zero, or beyond what was inserted"));
            }
            _ => self.received += number,
        }
        Ok(())
    }

    /// Whether [`take_instructions`](Self::take_instructions) has any.
    #[inline]
    pub fn has_instructions(&self) -> bool {
        !self.instructions.is_empty()
    }

    /// What is to be sent on our encoder stream.
    pub fn take_instructions(&mut self) -> Bytes {
        take(&mut self.instructions).freeze()
    }

    /// Returns whether the field was probably sent before.
    fn note_sighting(&mut self, name: &[u8], value: &[u8]) -> bool {
        let mix = |hash: u64, word: u64| {
            (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        };
        let hash = [name, value].into_iter().fold(0, |hash, text| {
            let (words, rest) = text.as_chunks();
            let last = rest.iter().fold(1, |last, byte| last << 8 | u64::from(*byte));
            mix(words.iter().fold(hash, |hash, word| mix(hash, u64::from_le_bytes(*word))), last)
        });
        // It has two places, so that two fields that are always sent together seldom hide each other.
        let mark = (hash >> 32) as u16 | 1;
        let places = [hash >> 58, hash >> 52].map(|bits| bits as usize % SIGHTINGS);
        places.iter().fold(false, |seen, &at| {
            seen | (std::mem::replace(&mut self.sightings[at], mark) == mark)
        })
    }
}

impl Lines<'_> {
    /// Appends one field. The name is sent in lower case.
    #[inline(always)]
    pub fn add(&mut self, name: &[u8], value: &[u8]) {
        // Nearly every response has these, and their names are known where this is inlined.
        match (name, value) {
            (b":status", b"200") => self.out.extend_from_slice(&[0xc0 | STATUS_200]),
            (b"content-length", _) if value.len() < 0x7f => {
                self.out.extend_from_slice(&[0x50 | CONTENT_LENGTH, value.len() as u8]);
                self.out.extend_from_slice(value);
            }
            _ => self.add_any(name, value),
        }
    }

    #[inline(never)]
    fn add_any(&mut self, name: &[u8], value: &[u8]) {
        let name_index = match fixed::find(name, value) {
            Found::Field(index) => return put_number(self.out, 0xc0, 6, index.into()),
            Found::Name(index) => Some(index),
            Found::Nothing if name.iter().any(u8::is_ascii_uppercase) => {
                return self.add_any(&name.to_ascii_lowercase(), value);
            }
            Found::Nothing => None,
        };
        let (is_secret, capacity) = (is_secret(name, value), self.encoder.table.capacity());
        let may_enter = field_size(name, value) <= capacity / 2 && !is_secret && !varies(name);
        if may_enter && self.refer(name_index, name, value) {
            return;
        }
        match name_index {
            Some(index) => put_number(self.out, 0x50 | u8::from(is_secret) << 5, 4, index.into()),
            None => put_string(self.out, 0x20 | u8::from(is_secret) << 4, 3, name),
        }
        put_string(self.out, 0x00, 7, value);
    }

    /// Refers to the dynamic table if it can, and else sees to it that a later section may.
    fn refer(&mut self, name_index: Option<u8>, name: &[u8], value: &[u8]) -> bool {
        let encoder = &mut *self.encoder;
        match encoder.table.find(name, value) {
            // An old entry that is always in use could never be evicted (section 2.1.1.1).
            Some((_, depth)) if depth > encoder.table.capacity() / 4 * 3 => {}
            Some((index, _)) => {
                let may =
                    index < encoder.received && encoder.unacknowledged.len() < MOST_UNACKNOWLEDGED;
                if may {
                    put_number(self.out, 0x80, 6, encoder.received - 1 - index);
                    self.references.oldest = self.references.oldest.min(index);
                    self.references.required = self.references.required.max(index + 1);
                }
                return may;
            }
            None if encoder.note_sighting(name, value) => {}
            None => return false,
        }
        self.insert(name_index, name, value);
        false
    }

    fn insert(&mut self, name_index: Option<u8>, name: &[u8], value: &[u8]) {
        let Encoder { table, received, unacknowledged, instructions: out, .. } = self.encoder;
        let in_use = unacknowledged.iter().chain([&self.references]).map(|section| section.oldest);
        if !table.has_room(field_size(name, value), in_use.fold(*received, u64::min)) {
            return;
        } else if table.inserted() == 0 {
            put_number(out, 0x20, 5, table.capacity() as u64);
        }
        match name_index {
            Some(index) => put_number(out, 0xc0, 6, index.into()),
            None => put_string(out, 0x40, 5, name),
        }
        put_string(out, 0x00, 7, value);
        let (name, value) = (Bytes::copy_from_slice(name), Bytes::copy_from_slice(value));
        table.insert(Entry { name, value });
    }
}
