//! The names in a part's `Content-Disposition`.

use percent_encoding::percent_decode_str;

use super::malformed;
use crate::web::request::charset::Charset;
use crate::web::request::text;
use crate::web::{MediaType, RequestError};

/// The field's name and the file's.
pub(super) fn names(
    disposition: Option<&[u8]>,
    charset: Option<Charset>,
) -> Result<(String, Option<String>), RequestError> {
    let place = || String::from("a part's Content-Disposition");
    let disposition = disposition.unwrap_or_default();
    let disposition = text::decode_as(disposition, Charset::Utf8, place)
        .or_else(|_| text::decode_as(disposition, charset.unwrap_or(Charset::Utf8), place))?;
    let disposition = MediaType::parse(&disposition);
    // RFC 8187, section 3.2: charset'language'percent-encoded.
    let extended = disposition.param("filename*").and_then(|value| {
        let (label, rest) = value.split_once('\'')?;
        let bytes: Vec<_> = percent_decode_str(rest.split_once('\'')?.1).collect();
        text::decode_as(&bytes, Charset::named(label).ok()?, place).ok().map(String::from)
    });
    // Browsers write a quotation mark, and a line break, in this way.
    let plain = |name| disposition.param(name).map(|value| value.replace("%22", "\""));
    let file_name = extended.or_else(|| plain("filename")).map(|path| {
        let name =
            path.rsplit(['/', '\\']).next().unwrap_or_default().replace(char::is_control, "");
        if matches!(&*name, "." | "..") { String::new() } else { name }
    });
    let name = plain("name").ok_or_else(|| malformed("a part has no name"))?;
    Ok((name.replace("%0D", "\r").replace("%0A", "\n"), file_name))
}
