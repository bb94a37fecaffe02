//! Decoding header blocks (RFC 7541, section 6).

use netcore_http::rules::packing::{Unreadable, field_size, take_number, take_string};

use super::table::Table;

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
#[derive(Debug)]
#[doc(alias = "HpackDecoder")]
pub struct Decoder {
    table: Table,
    max_table_size: usize,
    /// Where a literal field is put together.
    text: Vec<u8>,
}

impl Decoder {
    /// A decoder whose dynamic table holds up to `max_table_size` bytes; HTTP/2 starts with 4,096.
    pub fn new(max_table_size: usize) -> Self {
        Self { table: Table::new(max_table_size), max_table_size, text: Vec::new() }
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
        mut block: &[u8],
        budget: usize,
        mut field: impl FnMut(&[u8], &[u8]),
    ) -> Result<(), DecodeError> {
        let (mut spent, mut text) = (0, std::mem::take(&mut self.text));
        while let Some(&first) = block.first() {
            let (name, value) = match first {
                0x80.. => self.entry(number(&mut block, 7)?)?,
                0x20..0x40 => {
                    let size = number(&mut block, 5)?;
                    if spent > 0 || size > self.max_table_size {
                        return Err(DecodeError::BadSizeUpdate);
                    }
                    self.table.resize(size);
                    continue;
                }
                _ => {
                    let is_indexed = first >= 0x40;
                    text.clear();
                    match number(&mut block, if is_indexed { 6 } else { 4 })? {
                        0 => string(&mut block, &mut text)?,
                        index => text.extend_from_slice(self.entry(index)?.0),
                    }
                    let name_len = text.len();
                    string(&mut block, &mut text)?;
                    let (name, value) = text.split_at(name_len);
                    if is_indexed {
                        self.table.insert(name, value);
                    }
                    (name, value)
                }
            };
            spent += field_size(name, value);
            if spent > budget {
                return Err(DecodeError::TooLarge);
            }
            field(name, value);
        }
        if text.capacity() <= KEPT_TEXT {
            self.text = text;
        }
        Ok(())
    }

    #[inline]
    fn entry(&self, index: usize) -> Result<(&[u8], &[u8]), DecodeError> {
        self.table.get(index).ok_or(DecodeError::BadIndex)
    }
}

#[inline]
fn number(block: &mut &[u8], prefix_bits: u8) -> Result<usize, DecodeError> {
    take_number(block, prefix_bits, 32).map(|value| value as usize).map_err(explain)
}

fn string(block: &mut &[u8], out: &mut Vec<u8>) -> Result<(), DecodeError> {
    take_string(block, 7, out).map_err(explain)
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
