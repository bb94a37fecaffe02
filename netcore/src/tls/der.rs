//! Just enough DER (X.690) to look into keys and certificates, whose parts rustls keeps to itself.

pub(super) const INTEGER: u8 = 0x02;
pub(super) const BIT_STRING: u8 = 0x03;
pub(super) const OCTET_STRING: u8 = 0x04;
pub(super) const OID: u8 = 0x06;
pub(super) const SEQUENCE: u8 = 0x30;
pub(super) const SET: u8 = 0x31;

/// The tag `[number]`, around another value.
pub(super) const fn explicit(number: u8) -> u8 {
    0xa0 | number
}

/// A run of values.
#[derive(Clone, Copy)]
pub(super) struct Der<'a>(pub(super) &'a [u8]);

impl<'a> Der<'a> {
    /// The tag and the content of the next value.
    pub(super) fn any(&mut self) -> Option<(u8, &'a [u8])> {
        let (&[tag, first], rest) = self.0.split_first_chunk()?;
        let (length, rest) = match first {
            0..=0x7f => (usize::from(first), rest),
            0x81..=0x83 => {
                let (digits, rest) = rest.split_at_checked(usize::from(first & 3))?;
                (digits.iter().fold(0, |sum, &digit| sum << 8 | usize::from(digit)), rest)
            }
            _ => return None,
        };
        let (content, rest) = rest.split_at_checked(length)?;
        self.0 = rest;
        Some((tag, content))
    }

    /// The content of the next value. One with another tag stays where it is.
    pub(super) fn take(&mut self, tag: u8) -> Option<&'a [u8]> {
        if *self.0.first()? == tag { Some(self.any()?.1) } else { None }
    }

    /// Like [`take`](Self::take), for a value that holds others.
    pub(super) fn enter(&mut self, tag: u8) -> Option<Self> {
        self.take(tag).map(Self)
    }

    /// Enters each of the values that come next and have this tag.
    pub(super) fn each(mut self, tag: u8) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || self.enter(tag))
    }
}

/// One value, whose content is `parts` joined.
pub(super) fn encode(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let digits = content.len().to_be_bytes();
    let digits = &digits[content.len().leading_zeros() as usize / 8..];
    match u8::try_from(content.len()) {
        Ok(length @ 0..0x80) => [&[tag, length], &content[..]].concat(),
        _ => [&[tag, 0x80 | digits.len() as u8], digits, &content].concat(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_of_any_length_is_read_back_whole_or_not_at_all() {
        for length in [0, 127, 128, 255, 256, 65_536] {
            let content = vec![7; length];
            let value = encode(SET, &[&content]);
            assert_eq!(Der(&value).take(SET), Some(&content[..]));
            assert_eq!(Der(&value).take(SEQUENCE), None);
            assert_eq!(Der(&value[..value.len() - 1]).take(SET), None);
        }
    }
}
