//! The charsets that text may come in.

use std::borrow::Cow;

use super::RequestError;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::web) enum Charset {
    Utf8,
    /// With a byte order that is left to the text.
    Utf16,
    Utf16Le,
    Utf16Be,
    Legacy(legacy::Encoding),
}

pub(super) fn unsupported(found: &str) -> RequestError {
    RequestError::Unsupported { what: "charset", found: found.into(), expected: "UTF-8" }
}

impl Charset {
    /// Takes the labels of the WHATWG Encoding Standard, and Python's.
    pub(in crate::web) fn named(label: &str) -> Result<Self, RequestError> {
        let dashed = label.trim().trim_matches('\'').to_ascii_lowercase().replace('_', "-");
        match &*dashed {
            "utf-8" | "utf8" | "utf-8-sig" => Some(Self::Utf8),
            "utf-16" | "utf16" | "ucs-2" | "unicode" => Some(Self::Utf16),
            "utf-16le" | "utf-16-le" => Some(Self::Utf16Le),
            "utf-16be" | "utf-16-be" => Some(Self::Utf16Be),
            "latin-1" => legacy::named("latin1"),
            _ => legacy::named(label).or_else(|| legacy::named(&dashed)),
        }
        .ok_or_else(|| unsupported(label))
    }

    pub(super) fn is_utf16(self) -> bool {
        matches!(self, Self::Utf16 | Self::Utf16Le | Self::Utf16Be)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Utf8 => "UTF-8",
            Self::Utf16 | Self::Utf16Le => "UTF-16LE",
            Self::Utf16Be => "UTF-16BE",
            Self::Legacy(encoding) => encoding.name(),
        }
    }

    /// Fails with the offset of the first byte that is not of this charset.
    pub(super) fn decode(self, bytes: &[u8]) -> Result<Cow<'_, str>, usize> {
        match self {
            Self::Utf8 => str::from_utf8(bytes).map(Cow::from).map_err(|fault| fault.valid_up_to()),
            Self::Utf16 | Self::Utf16Le => utf16(bytes, u16::from_le_bytes).map(Cow::from),
            Self::Utf16Be => utf16(bytes, u16::from_be_bytes).map(Cow::from),
            Self::Legacy(encoding) => legacy::decode(encoding, bytes),
        }
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, usize> {
    let ((units, rest), mut text, mut at) = (bytes.as_chunks(), String::new(), 0);
    for c in char::decode_utf16(units.iter().copied().map(unit)) {
        let c = c.map_err(|_| at)?;
        text.push(c);
        at += 2 * c.len_utf16();
    }
    if rest.is_empty() { Ok(text) } else { Err(at) }
}

#[cfg(feature = "web-charsets")]
mod legacy {
    use encoding_rs::DecoderResult;

    use super::{Charset, Cow};

    pub(super) type Encoding = &'static encoding_rs::Encoding;

    pub(super) fn named(label: &str) -> Option<Charset> {
        let encoding = encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())?;
        Some(match encoding.name() {
            "UTF-8" => Charset::Utf8,
            "UTF-16LE" => Charset::Utf16,
            "UTF-16BE" => Charset::Utf16Be,
            _ => Charset::Legacy(encoding),
        })
    }

    pub(super) fn decode(encoding: Encoding, bytes: &[u8]) -> Result<Cow<'_, str>, usize> {
        let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
        text.ok_or_else(|| first_fault(encoding, bytes))
    }

    fn first_fault(encoding: Encoding, bytes: &[u8]) -> usize {
        let (mut decoder, mut at) = (encoding.new_decoder_without_bom_handling(), 0);
        loop {
            let (result, read, _) =
                decoder.decode_to_utf8_without_replacement(&bytes[at..], &mut [0; 1024], true);
            at += read;
            match result {
                DecoderResult::OutputFull => {}
                DecoderResult::InputEmpty => return at,
                DecoderResult::Malformed(bad, after) => {
                    return at.saturating_sub(usize::from(bad + after));
                }
            }
        }
    }
}

#[cfg(not(feature = "web-charsets"))]
mod legacy {
    use super::{Charset, Cow};

    #[derive(Clone, Copy, PartialEq, Eq)]
    pub(in crate::web) enum Encoding {}

    impl Encoding {
        pub(super) fn name(self) -> &'static str {
            match self {}
        }
    }

    pub(super) fn named(label: &str) -> Option<Charset> {
        matches!(label, "ascii" | "us-ascii").then_some(Charset::Utf8)
    }

    pub(super) fn decode(encoding: Encoding, _: &[u8]) -> Result<Cow<'_, str>, usize> {
        match encoding {}
    }
}
