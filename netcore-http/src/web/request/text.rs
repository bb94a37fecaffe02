//! Bytes to text, as people send and save it.

use std::borrow::Cow;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde::de::DeserializeOwned;

use super::RequestError;

fn unsupported(found: &str) -> RequestError {
    RequestError::Unsupported { what: "charset", found: found.into(), expected: "UTF-8" }
}

pub(in crate::web) fn charset(label: &str) -> Result<&'static Encoding, RequestError> {
    let found = match &*label.trim_matches('\'').to_ascii_lowercase().replace('_', "-") {
        // Python's names, which the WHATWG list lacks.
        "utf-8-sig" => Some(UTF_8),
        "latin-1" => Some(encoding_rs::WINDOWS_1252),
        "utf16" => Some(UTF_16LE),
        dashed => {
            [label, dashed].iter().find_map(|l| Encoding::for_label_no_replacement(l.as_bytes()))
        }
    };
    found.ok_or_else(|| unsupported(label))
}

/// The encoding that `bytes` show by themselves, and the length of their byte-order mark.
pub(super) fn sniff(bytes: &[u8]) -> Result<Option<(&'static Encoding, usize)>, RequestError> {
    Ok(match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => return Err(unsupported("UTF-32")),
        [1..=0x7F, 0, 0, 0, ..] | [0, 0, 0, 1..=0x7F, ..] => return Err(unsupported("UTF-32")),
        // JSON, forms and settings all start in ASCII, whose other half in UTF-16 is a NUL.
        [1..=0x7F, 0, ..] if bytes.len().is_multiple_of(2) => Some((UTF_16LE, 0)),
        [0, 1..=0x7F, ..] if bytes.len().is_multiple_of(2) => Some((UTF_16BE, 0)),
        _ => Encoding::for_bom(bytes),
    })
}

/// Decodes by what the bytes show, or else as `declared`, or else as UTF-8.
pub(in crate::web) fn decode<'a>(
    bytes: &'a [u8],
    declared: Option<&'static Encoding>,
    place: &str,
) -> Result<Cow<'a, str>, RequestError> {
    let (encoding, mark) = sniff(bytes)?.unwrap_or((declared.unwrap_or(UTF_8), 0));
    decode_as(&bytes[mark..], encoding, || place.into())
}

pub(super) fn decode_as<'a>(
    bytes: &'a [u8],
    encoding: &'static Encoding,
    place: impl FnOnce() -> String,
) -> Result<Cow<'a, str>, RequestError> {
    encoding.decode_without_bom_handling_and_without_replacement(bytes).ok_or_else(|| {
        let offset = first_fault(bytes, encoding);
        RequestError::Encoding { place: place(), charset: encoding.name(), offset }
    })
}

fn first_fault(bytes: &[u8], encoding: &'static Encoding) -> usize {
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

pub(in crate::web) fn parse_json<T: DeserializeOwned>(text: &str) -> Result<T, RequestError> {
    // Tracking the path is slow, so it is done only to explain a failure.
    serde_json::from_str(text).map_err(|error| {
        let mut again = serde_json::Deserializer::from_str(text);
        match error.is_data().then(|| serde_path_to_error::deserialize::<_, T>(&mut again)) {
            Some(Err(located)) => RequestError::from_serde("JSON", located),
            _ => RequestError::malformed("JSON", error),
        }
    })
}
