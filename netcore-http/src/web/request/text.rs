//! Bytes to text, as people send and save it.

use std::borrow::Cow;

use serde_core::de::DeserializeOwned;

use super::RequestError;
use super::charset::{Charset, unsupported};

/// The charset that `bytes` show by themselves, and the length of their byte-order mark. A mark
/// wins over the `declared` charset, and that wins over a guess.
pub(super) fn sniff(
    bytes: &[u8],
    declared: Option<Charset>,
) -> Result<Option<(Charset, usize)>, RequestError> {
    Ok(match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => return Err(unsupported("UTF-32")),
        [0xEF, 0xBB, 0xBF, ..] => Some((Charset::Utf8, 3)),
        [0xFF, 0xFE, ..] => Some((Charset::Utf16Le, 2)),
        [0xFE, 0xFF, ..] => Some((Charset::Utf16Be, 2)),
        _ if declared.is_some_and(|charset| !charset.is_utf16()) => None,
        [1..=0x7F, 0, 0, 0, ..] | [0, 0, 0, 1..=0x7F, ..] if declared.is_none() => {
            return Err(unsupported("UTF-32"));
        }
        _ => guess_utf16(bytes, declared).map(|charset| (charset, 0)),
    })
}

/// JSON, forms and settings all start in ASCII, whose other half in UTF-16 is a NUL.
fn guess_utf16(bytes: &[u8], declared: Option<Charset>) -> Option<Charset> {
    let (units, []) = bytes.as_chunks() else { return None };
    let order = |unit: Option<&[u8; 2]>| match unit? {
        [1..=0x7F, 0] => Some(Charset::Utf16Le),
        [0, 1..=0x7F] => Some(Charset::Utf16Be),
        _ => None,
    };
    let first = order(units.first())?;
    match declared {
        Some(Charset::Utf16) => Some(first),
        Some(exact) => Some(exact),
        // One NUL does not make UTF-16 of what is sound as UTF-8.
        None => {
            let goes_on = [units.get(1), units.last()].map(order).contains(&Some(first));
            (goes_on || str::from_utf8(bytes).is_err()).then_some(first)
        }
    }
}

/// Decodes by the byte-order mark, or else as `declared`, or else as UTF-8 or unmarked UTF-16.
pub(in crate::web) fn decode<'a>(
    bytes: &'a [u8],
    declared: Option<Charset>,
    place: &str,
) -> Result<Cow<'a, str>, RequestError> {
    let (charset, mark) = sniff(bytes, declared)?.unwrap_or((declared.unwrap_or(Charset::Utf8), 0));
    decode_as(&bytes[mark..], charset, || place.into())
}

pub(in crate::web) fn decode_as<'a>(
    bytes: &'a [u8],
    charset: Charset,
    place: impl FnOnce() -> String,
) -> Result<Cow<'a, str>, RequestError> {
    let fault = |offset| RequestError::Encoding { place: place(), charset: charset.name(), offset };
    charset.decode(bytes).map_err(fault)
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
