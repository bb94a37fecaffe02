//! Making text of a body, by its charset.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};

use super::error::ClientFault;
use crate::Headers;

fn declared(headers: &Headers) -> Option<&str> {
    let mut parameters = headers.get_str("content-type")?.split(';').skip(1);
    parameters.find_map(|parameter| {
        let (name, value) = parameter.split_once('=')?;
        name.trim().eq_ignore_ascii_case("charset").then(|| value.trim().trim_matches(['"', '\'']))
    })
}

/// Servers also use the spellings of their languages, such as `latin-1` and `euc_jp`.
fn encoding_named(label: &str) -> Option<&'static Encoding> {
    let find = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    find(label)
        .or_else(|| find(&label.replace('_', "-")))
        .or_else(|| find(&label.replace(['_', '-'], "")))
}

/// A byte order mark decides, then `Content-Type`. Without either, or with a label that is not
/// known, it must be UTF-8.
pub(super) fn decode<'a>(headers: &Headers, body: &'a [u8]) -> Result<Cow<'a, str>, ClientFault> {
    let label = declared(headers);
    let named = label.and_then(encoding_named);
    let (encoding, mark) = Encoding::for_bom(body).unwrap_or((named.unwrap_or(UTF_8), 0));
    encoding.decode_without_bom_handling_and_without_replacement(&body[mark..]).ok_or_else(|| {
        let unknown = label.filter(|_| named.is_none() && mark == 0).unwrap_or(encoding.name());
        ClientFault::Charset(unknown[..unknown.floor_char_boundary(64)].into())
    })
}

/// JSON is UTF-8 whatever its label says (RFC 8259, section 8.1), unless it cannot be.
pub(super) fn decode_json<'a>(
    headers: &Headers,
    body: &'a [u8],
) -> Result<Cow<'a, str>, ClientFault> {
    match str::from_utf8(body) {
        // UTF-16 with no mark has a zero in its first character.
        Ok(text) if !text.bytes().take(2).any(|byte| byte == 0) => {
            Ok(text.strip_prefix('\u{feff}').unwrap_or(text).into())
        }
        _ => decode(headers, body),
    }
}
