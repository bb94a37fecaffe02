//! Any value as XML.

use serde_core::Serialize;

use crate::web::Result;

/// A document has one root: a struct's name, or else `response`.
pub(super) fn document(value: &(impl Serialize + ?Sized)) -> Result<String> {
    use quick_xml::se::{to_string, to_string_with_root};
    let document = if serde_json::to_value(value).is_ok_and(|tree| tree.is_array()) {
        format!("<response>{}</response>", to_string_with_root("item", value)?)
    } else {
        to_string(value).or_else(|_| to_string_with_root("response", value))?
    };
    // XML 1.0, section 2.2, has no way to write these.
    let is_unwritable = |c| matches!(c, '\0'..='\x08' | '\x0B' | '\x0C' | '\x0E'..='\x1F' | '\u{FFFE}' | '\u{FFFF}');
    Ok(document.replace(is_unwritable, "\u{FFFD}"))
}
