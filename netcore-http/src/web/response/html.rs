//! Text that goes into a page.

use std::borrow::Cow;

/// Makes `text` safe to put between tags or in a quoted attribute.
///
/// ```
/// assert_eq!(netcore_http::web::escape_html("<b>\"R&D\""), "&lt;b&gt;&quot;R&amp;D&quot;");
/// ```
pub fn escape_html(text: &str) -> Cow<'_, str> {
    let name = |c| match c {
        '<' => Some("&lt;"),
        '>' => Some("&gt;"),
        '&' => Some("&amp;"),
        '"' => Some("&quot;"),
        '\'' => Some("&#39;"),
        // A parser would turn a plain one into a line feed.
        '\r' => Some("&#13;"),
        _ => None,
    };
    if !text.contains(|c| name(c).is_some()) {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len() + text.len() / 8);
    for c in text.chars() {
        match name(c) {
            Some(name) => escaped.push_str(name),
            None => escaped.push(c),
        }
    }
    escaped.into()
}
