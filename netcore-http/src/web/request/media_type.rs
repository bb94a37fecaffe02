//! Header values that have a name and parameters (RFC 9110, section 5.6.6).

/// A media type with its parameters, as in `Content-Type`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MediaType {
    essence: String,
    params: Vec<(String, String)>,
}

impl MediaType {
    /// Takes what it can: senders leave out quotes and add spaces.
    pub(in crate::web) fn parse(text: &str) -> Self {
        // Browsers escape nothing with a backslash, and other senders do. The quotes tell which.
        let escapes = split_unquoted(text, ';').all(quotes_match);
        let mut parts = split(text, ';', escapes);
        let essence = parts.next().unwrap_or_default().trim().to_ascii_lowercase();
        let params = parts.filter_map(|part| part.split_once('='));
        let params =
            params.map(|(name, value)| (name.trim().to_ascii_lowercase(), unquote(value, escapes)));
        Self { essence, params: params.collect() }
    }

    /// The type and the subtype in lower case, such as `text/html`.
    pub fn essence(&self) -> &str {
        &self.essence
    }

    /// The value of a parameter, without quotes. `name` may be in any case.
    pub fn param(&self, name: &str) -> Option<&str> {
        self.params
            .iter()
            .find(|(own, _)| own.eq_ignore_ascii_case(name))
            .map(|(_, value)| &**value)
    }

    /// Whether it is JSON, or a type that ends in `+json`.
    pub fn is_json(&self) -> bool {
        matches!(self.essence(), "application/json" | "text/json")
            || self.essence.ends_with("+json")
    }
}

pub(super) fn split_unquoted(text: &str, separator: char) -> impl Iterator<Item = &str> {
    split(text, separator, true)
}

/// Whether a parameter has no quotes, or just one pair around its value, if backslashes escape.
fn quotes_match(param: &str) -> bool {
    let value = param.split_once('=').map_or(param, |(_, value)| value).trim();
    let Some(inner) = value.strip_prefix('"') else { return !param.contains('"') };
    let mut escaped = false;
    let end = inner.find(|c| {
        let ends = c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        ends
    });
    end.is_some_and(|end| end + 1 == inner.len())
}

fn split(text: &str, separator: char, escapes: bool) -> impl Iterator<Item = &str> {
    let (mut quoted, mut escaped) = (false, false);
    text.split(move |c| {
        quoted ^= c == '"' && !escaped;
        escaped = escapes && quoted && c == '\\' && !escaped;
        c == separator && !quoted
    })
}

fn unquote(value: &str, escapes: bool) -> String {
    let value = value.trim();
    let Some(inner) = value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
        return value.into();
    };
    if !escapes {
        return inner.into();
    }
    // Browsers do not escape the backslashes of a Windows path, so only these two are escapes.
    let (mut chars, mut text) = (inner.chars().peekable(), String::new());
    while let Some(c) = chars.next() {
        text.push(chars.next_if(|next| c == '\\' && matches!(next, '"' | '\\')).unwrap_or(c));
    }
    text
}
