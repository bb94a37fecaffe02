//! Decoding header blocks (RFC 7541, section 6).

use std::fmt;

use netcore_http::rules::Field;
use netcore_http::rules::packing::{Unreadable, take_number};

use super::table::{FIRST_DYNAMIC, STATIC_FIELDS, StaticFields, Table};

/// The most memory that is kept between blocks for decoding literals.
const KEPT_TEXT: usize = 512;

/// Why a header block cannot be decoded. The decoder is then out of step with its encoder for good.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The block ends inside a field.
    #[error("the header block ends inside a field")]
    Truncated,
    /// A number has more than 32 bits.
    #[error("a number in the header block is too large")]
    NumberTooLarge,
    /// An index is in neither table.
    #[error("the header block refers to an entry that no table has")]
    BadIndex,
    /// A string is badly padded, or holds the end-of-string symbol.
    #[error("a string in the header block has an invalid Huffman code")]
    BadHuffmanCode,
    /// A size update follows a field, or is beyond what the decoder allows.
    #[error("the header block resizes the table after a field, or beyond its limit")]
    BadSizeUpdate,
    /// The fields add up to more than the caller allows.
    #[error("the header block decodes to far more than the limit")]
    TooLarge,
}

/// Decodes the header blocks of one direction of a connection.
#[doc(alias = "HpackDecoder")]
pub struct Decoder {
    statics: &'static StaticFields,
    table: Table<Field>,
    max_table_size: usize,
    /// Where a literal field is put together.
    literal: Field,
}

impl Decoder {
    /// A decoder whose dynamic table holds up to `max_table_size` bytes; HTTP/2 starts with 4,096.
    pub fn new(max_table_size: usize) -> Self {
        Self {
            statics: &STATIC_FIELDS,
            table: Table::new(max_table_size),
            max_table_size,
            literal: Field::default(),
        }
    }

    /// Gives each name and value of a whole block to `field`.
    ///
    /// A few bytes can stand for a large field, so `budget` bounds the work: the sum of the
    /// fields' lengths, plus 32 for each.
    ///
    /// # Errors
    /// If the block is malformed or over the budget.
    pub fn decode(
        &mut self,
        block: &[u8],
        budget: usize,
        mut field: impl FnMut(&[u8], &[u8]),
    ) -> Result<(), DecodeError> {
        self.decode_fields(block, budget, |next| field(next.name(), next.value()))
    }

    #[inline]
    pub(crate) fn decode_fields(
        &mut self,
        mut block: &[u8],
        budget: usize,
        mut take: impl FnMut(&Field),
    ) -> Result<(), DecodeError> {
        let Self { statics, table, max_table_size, literal } = self;
        let mut spent = 0;
        while let Some(&first) = block.first() {
            let field = match first {
                0x80.. => entry(statics, table, number(&mut block, 7)?)?,
                0x20..0x40 => {
                    let size = number(&mut block, 5)?;
                    if spent > 0 || size > *max_table_size {
                        return Err(DecodeError::BadSizeUpdate);
                    }
                    table.resize(size);
                    continue;
                }
                _ => {
                    let read = match number(&mut block, if first >= 0x40 { 6 } else { 4 })? {
                        0 => literal.read(&mut block, 7),
                        index => literal.read_as(entry(statics, table, index)?, &mut block),
                    };
                    read.map_err(explain)?;
                    if first >= 0x40 {
                        table.insert(literal.clone(), literal.size());
                    }
                    &*literal
                }
            };
            spent += field.size();
            if spent > budget {
                return Err(DecodeError::TooLarge);
            }
            take(field);
        }
        if literal.capacity() > KEPT_TEXT {
            *literal = Field::default();
        }
        Ok(())
    }
}

impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder").field("table", &self.table).finish_non_exhaustive()
    }
}

#[inline]
fn entry<'a>(
    statics: &'a StaticFields,
    table: &'a Table<Field>,
    index: usize,
) -> Result<&'a Field, DecodeError> {
    let found = match index.checked_sub(FIRST_DYNAMIC) {
        Some(age) => table.get(age),
        None => statics.get(index.wrapping_sub(1)),
    };
    found.ok_or(DecodeError::BadIndex)
}

#[inline]
fn number(block: &mut &[u8], prefix_bits: u8) -> Result<usize, DecodeError> {
    take_number(block, prefix_bits, 32).map(|value| value as usize).map_err(explain)
}

fn explain(fault: Unreadable) -> DecodeError {
    match fault {
        Unreadable::Truncated => DecodeError::Truncated,
        Unreadable::NumberTooLarge => DecodeError::NumberTooLarge,
        Unreadable::BadHuffmanCode => DecodeError::BadHuffmanCode,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_malformed_block_is_refused_for_its_reason() {
        let cases: [(&[u8], _); 8] = [
            (b"\x80", DecodeError::BadIndex),
            (b"\xbe", DecodeError::BadIndex),
            (b"\x41\x05ab", DecodeError::Truncated),
            (b"\xff\xff\xff\xff\xff\x7f", DecodeError::NumberTooLarge),
            (b"\xff\x80\x80\x80\x80\x80\x00", DecodeError::NumberTooLarge),
            (b"\x82\x20", DecodeError::BadSizeUpdate),
            (b"\x3f\xe2\x1f", DecodeError::BadSizeUpdate),
            (b"\x40\x01a\x01b\xbe\xbe", DecodeError::TooLarge),
        ];
        for (block, error) in cases {
            assert_eq!(Decoder::new(4096).decode(block, 100, |_, _| {}), Err(error), "{block:x?}");
        }
    }
}
