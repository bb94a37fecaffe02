//! Decoding field sections, and the encoder's instructions (RFC 9204, sections 4.3 and 4.5).

use std::mem::take;

use bytes::{Bytes, BytesMut};
use netcore_http::rules::packing::{Unreadable, field_size, put_number, take_number, take_string};

use super::error::{Flaw, QpackError};
use super::fixed;
use super::instructions::each_instruction;
use super::table::{Entry, Table};
use crate::error::ErrorCode;

/// The most memory that is kept between sections for decoding literals.
const KEPT_TEXT: usize = 512;

const NO_ENTRY: Flaw = Flaw::Invalid("an index refers to an entry that no table has");
const OVER_CAPACITY: Flaw = Flaw::Invalid("an entry is larger than the table");

/// What has become of a field section that is not malformed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
#[non_exhaustive]
pub enum Decoded {
    /// Every field was given.
    Whole,
    /// It needs entries that have not arrived, and no field was given. Decode it again once its
    /// stream is [unblocked](Decoder::next_unblocked).
    Blocked,
    /// Its fields add up to more than the budget, and only some were given. Give up its stream, and
    /// [cancel](Decoder::cancel) that.
    OverBudget,
    /// It has a number or a length that is too large to read. That is an error of its stream alone,
    /// which is to be cancelled too (section 7.4).
    NumberTooLarge,
}

/// Decodes the field sections of one direction of a connection.
#[derive(Debug)]
#[doc(alias = "QpackDecoder")]
pub struct Decoder {
    table: Table,
    max_capacity: usize,
    max_blocked: usize,
    /// Streams, and how many insertions each waits for.
    blocked: Vec<(u64, u64)>,
    /// Those that wait no longer. Their count is sent in a form that later insertions could alias.
    unblocked: Vec<(u64, u64)>,
    /// How many insertions the encoder has been told of.
    acknowledged: u64,
    unfinished: Vec<u8>,
    instructions: BytesMut,
    /// Where a literal is put together.
    text: Vec<u8>,
}

impl Decoder {
    /// A decoder whose table may hold `max_capacity` bytes, and on which `max_blocked` streams may
    /// wait. The encoder must be told both.
    pub fn new(max_capacity: usize, max_blocked: usize) -> Self {
        Self {
            table: Table::default(),
            max_capacity,
            max_blocked,
            blocked: Vec::new(),
            unblocked: Vec::new(),
            acknowledged: 0,
            unfinished: Vec::new(),
            instructions: BytesMut::new(),
            text: Vec::new(),
        }
    }

    /// Gives each name and value of a whole section of `stream` to `field`.
    ///
    /// A few bytes can stand for a large field, so `budget` bounds the work: the sum of the
    /// fields' lengths, plus 32 for each.
    ///
    /// # Errors
    /// If the section is malformed, or too many streams are blocked.
    #[inline]
    pub fn decode(
        &mut self,
        stream: u64,
        section: &[u8],
        budget: usize,
        field: impl FnMut(&[u8], &[u8]),
    ) -> Result<Decoded, QpackError> {
        match self.decode_section(stream, section, budget, field) {
            Err(Flaw::Unreadable(Unreadable::NumberTooLarge)) => Ok(Decoded::NumberTooLarge),
            other => other.map_err(|flaw| flaw.with(ErrorCode::QPACK_DECOMPRESSION_FAILED)),
        }
    }

    #[inline]
    fn decode_section(
        &mut self,
        stream: u64,
        mut section: &[u8],
        mut budget: usize,
        mut field: impl FnMut(&[u8], &[u8]),
    ) -> Result<Decoded, Flaw> {
        let prefix = self.prefix(stream, &mut section)?;
        if prefix.required > self.table.inserted() {
            return self.block(stream, prefix.required);
        }
        let mut text = take(&mut self.text);
        while let Some(&first) = section.first() {
            let (name, value) = prefix.line(&self.table, first, &mut section, &mut text)?;
            let Some(left) = budget.checked_sub(field_size(name, value)) else {
                return Ok(Decoded::OverBudget);
            };
            budget = left;
            field(name, value);
        }
        if text.capacity() <= KEPT_TEXT {
            self.text = text;
        }
        if prefix.required > 0 {
            put_number(&mut self.instructions, 0x80, 7, stream);
            self.acknowledged = self.acknowledged.max(prefix.required);
        }
        Ok(Decoded::Whole)
    }

    /// Section 4.5.1.
    #[inline]
    fn prefix(&mut self, stream: u64, section: &mut &[u8]) -> Result<Prefix, Flaw> {
        let required = match take_number(section, 8, 62)? {
            0 => 0,
            encoded => self
                .recall_count(stream)
                .or_else(|| self.unwrap_count(encoded))
                .ok_or(Flaw::Invalid("no encoder could have sent this Required Insert Count"))?,
        };
        let is_below = section.first().is_some_and(|first| *first >= 0x80);
        let delta = take_number(section, 7, 62)?;
        let base = if is_below { required.checked_sub(delta + 1) } else { Some(required + delta) };
        Ok(Prefix { required, base: base.ok_or(Flaw::Invalid("the Base is negative"))? })
    }

    fn recall_count(&mut self, stream: u64) -> Option<u64> {
        let at = self.unblocked.iter().position(|(other, _)| *other == stream)?;
        Some(self.unblocked.swap_remove(at).1)
    }

    /// The one count that is sent as `encoded`, and is within a full table of our own.
    fn unwrap_count(&self, encoded: u64) -> Option<u64> {
        let most_entries = self.max_capacity as u64 / 32;
        let (period, highest) = (2 * most_entries, self.table.inserted() + most_entries);
        let remainder = Some(encoded - 1).filter(|remainder| *remainder < period)?;
        let below_highest = (highest + period - remainder) % period;
        highest.checked_sub(below_highest).filter(|count| *count > 0)
    }

    #[cold]
    fn block(&mut self, stream: u64, required: u64) -> Result<Decoded, Flaw> {
        self.blocked.retain(|(other, _)| *other != stream);
        if self.blocked.len() >= self.max_blocked {
            return Err(Flaw::Invalid("more streams are blocked than may be"));
        }
        self.blocked.push((stream, required));
        Ok(Decoded::Blocked)
    }

    /// A stream that was blocked, and is no longer. Decode its section now, or cancel it.
    pub fn next_unblocked(&mut self) -> Option<u64> {
        let at = self.blocked.iter().position(|(_, count)| *count <= self.table.inserted())?;
        self.unblocked.push(self.blocked.remove(at));
        self.unblocked.last().map(|(stream, _)| *stream)
    }

    /// `stream` was reset or given up before all of its sections were decoded.
    pub fn cancel(&mut self, stream: u64) {
        self.blocked.retain(|(other, _)| *other != stream);
        self.recall_count(stream);
        if self.max_capacity > 0 {
            put_number(&mut self.instructions, 0x40, 6, stream);
        }
    }

    /// Takes the next bytes of the peer's encoder stream.
    ///
    /// # Errors
    /// If an instruction is malformed, or asks for more than the table holds.
    pub fn receive_instructions(&mut self, input: &[u8]) -> Result<(), QpackError> {
        let mut unfinished = take(&mut self.unfinished);
        let result = each_instruction(&mut unfinished, input, |first, rest| self.obey(first, rest));
        self.unfinished = unfinished;
        result.map_err(|flaw| flaw.with(ErrorCode::QPACK_ENCODER_STREAM_ERROR))
    }

    fn obey(&mut self, first: u8, input: &mut &[u8]) -> Result<(), Flaw> {
        let entry = match first {
            0xc0.. => {
                let (name, _) = fixed::get(take_number(input, 6, 62)?).ok_or(NO_ENTRY)?;
                Entry { name: Bytes::from_static(name), value: self.string(input, 7)? }
            }
            0x80.. => {
                let name = self.recent(take_number(input, 6, 62)?)?.name.clone();
                Entry { name, value: self.string(input, 7)? }
            }
            0x40.. => {
                // A name is not decoded over and over while its value trickles in.
                let mut ahead = *input;
                self.pass_string(&mut ahead, 5)?;
                self.pass_string(&mut ahead, 7)?;
                Entry { name: self.string(input, 5)?, value: self.string(input, 7)? }
            }
            0x20.. => {
                let capacity = take_number(input, 5, 62)?;
                if capacity > self.max_capacity as u64 {
                    return Err(Flaw::Invalid("the table's capacity is beyond its limit"));
                }
                self.table.resize(capacity as usize);
                return Ok(());
            }
            _ => self.recent(take_number(input, 5, 62)?)?.clone(),
        };
        if entry.size() > self.table.capacity() {
            return Err(OVER_CAPACITY);
        }
        self.table.insert(entry);
        Ok(())
    }

    fn recent(&self, age: u64) -> Result<&Entry, Flaw> {
        self.table.inserted().checked_sub(age + 1).and_then(|at| self.table.get(at)).ok_or(NO_ENTRY)
    }

    /// No code has more than four bytes, so a string that can never fit is refused by its length,
    /// and is not waited for.
    fn pass_string(&self, input: &mut &[u8], prefix_bits: u8) -> Result<(), Flaw> {
        let length = take_number(input, prefix_bits, 62)?;
        if length > 4 * self.table.capacity() as u64 {
            return Err(OVER_CAPACITY);
        }
        input.split_off(..length as usize).map(drop).ok_or(Flaw::TRUNCATED)
    }

    fn string(&self, input: &mut &[u8], prefix_bits: u8) -> Result<Bytes, Flaw> {
        self.pass_string(&mut &**input, prefix_bits)?;
        let mut text = Vec::new();
        take_string(input, prefix_bits, &mut text)?;
        Ok(text.into_boxed_slice().into())
    }

    /// Whether [`take_instructions`](Self::take_instructions) has any.
    #[inline]
    pub fn has_instructions(&self) -> bool {
        !self.instructions.is_empty() || self.acknowledged < self.table.inserted()
    }

    /// What is to be sent on our decoder stream.
    pub fn take_instructions(&mut self) -> Bytes {
        let unheard = self.table.inserted() - self.acknowledged;
        if unheard > 0 {
            put_number(&mut self.instructions, 0x00, 6, unheard);
            self.acknowledged += unheard;
        }
        take(&mut self.instructions).freeze()
    }
}

/// How the lines of one section refer to the dynamic table.
#[derive(Clone, Copy)]
struct Prefix {
    required: u64,
    base: u64,
}

type Field<'a> = (&'a [u8], &'a [u8]);

impl Prefix {
    #[inline]
    fn line<'a>(
        self,
        table: &'a Table,
        first: u8,
        input: &mut &[u8],
        text: &'a mut Vec<u8>,
    ) -> Result<Field<'a>, Flaw> {
        let dynamic = |absolute: Option<u64>| {
            let entry = table.get(absolute.filter(|index| *index < self.required)?)?;
            Some((&entry.name[..], &entry.value[..]))
        };
        let before = |index: u64| dynamic(self.base.checked_sub(index + 1));
        let after = |index: u64| dynamic(Some(self.base + index));
        text.clear();
        let named = match first {
            0xc0.. => return fixed::get(take_number(input, 6, 62)?).ok_or(NO_ENTRY),
            0x80.. => return before(take_number(input, 6, 62)?).ok_or(NO_ENTRY),
            0x40.. if first & 0x10 != 0 => fixed::get(take_number(input, 4, 62)?),
            0x40.. => before(take_number(input, 4, 62)?),
            0x20.. => {
                take_string(input, 3, text)?;
                let name_len = text.len();
                take_string(input, 7, text)?;
                return Ok(text.split_at(name_len));
            }
            0x10.. => return after(take_number(input, 4, 62)?).ok_or(NO_ENTRY),
            _ => after(take_number(input, 3, 62)?),
        };
        let (name, _) = named.ok_or(NO_ENTRY)?;
        take_string(input, 7, text)?;
        Ok((name, text))
    }
}
