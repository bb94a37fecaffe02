//! Text that goes into a page.

use std::borrow::Cow;

/// Makes `text` safe to put between tags or in a quoted attribute.
///
/// ```
/// assert_eq!(netcore_http::web::escape_html("<b>\"R&D\""), "&lt;b&gt;&quot;R&amp;D&quot;");
/// ```
pub fn escape_html(text: &str) -> Cow<'_, str> {
    let escaped = quick_xml::escape::escape(text);
    // HTML 4 has no name for the apostrophe.
    if text.contains('\'') { escaped.replace("&apos;", "&#39;").into() } else { escaped }
}
