//! From a route back to a URL.

use std::fmt::Display;

use percent_encoding::utf8_percent_encode;

use super::path::{COMPONENT, ENCODED_SLASH};
use super::pattern::Token;
use super::{Pattern, Spans, encode_path};
use crate::web::SetupError;

/// Fills in a route's pattern: see [`Route::url`](super::Route::url).
#[derive(Clone, Debug)]
#[must_use]
pub struct UrlBuilder {
    pattern: String,
    arguments: Vec<(String, String)>,
    query: String,
}

/// Why a route and its arguments make no URL.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum UrlError {
    /// The route's pattern is malformed.
    #[error(transparent)]
    Pattern(#[from] SetupError),
    /// A parameter of the pattern was given no value.
    #[error("the parameter `{0}` has no argument")]
    Missing(String),
    /// An argument is for no parameter of the pattern.
    #[error("the pattern has no parameter left for the argument `{0}`")]
    Unused(String),
    /// The route would not match the URL, or would capture other values from it.
    #[error("the pattern {0:?} would not read these arguments back from the URL")]
    Mismatch(String),
}

impl UrlBuilder {
    pub(super) fn new(pattern: &str) -> Self {
        Self { pattern: pattern.into(), arguments: Vec::new(), query: String::new() }
    }

    /// The value of the parameter `name`. Each wildcard is called `*`, and they are filled in order.
    pub fn arg(mut self, name: &str, value: impl Display) -> Self {
        self.arguments.push((name.into(), value.to_string()));
        self
    }

    /// Appends a field to the query.
    pub fn query(mut self, name: &str, value: impl Display) -> Self {
        let separator = if self.query.is_empty() { '?' } else { '&' };
        let value = value.to_string();
        let [name, value] = [name, &value].map(|text| utf8_percent_encode(text, COMPONENT));
        self.query += &format!("{separator}{name}={value}");
        self
    }

    /// The path and the query, percent-encoded.
    ///
    /// # Errors
    /// If the arguments do not fit the pattern.
    pub fn build(mut self) -> Result<String, UrlError> {
        let pattern = Pattern::parse(&self.pattern)?;
        let (mut key, mut spans, mut names) = (String::new(), Vec::new(), pattern.names.iter());
        let mut has_nul = false;
        for token in &pattern.tokens {
            if let Token::Literal(text) = token {
                key += text;
                continue;
            }
            let name = names.next().map_or("", |name| name);
            let at = self.arguments.iter().position(|(given, _)| given == name);
            let (_, value) = self.arguments.remove(at.ok_or(UrlError::Missing(name.into()))?);
            let start = key.len() as u32;
            has_nul |= value.contains('\0');
            key += &if *token == Token::Any { value } else { value.replace('/', ENCODED_SLASH) };
            spans.push((start, key.len() as u32));
        }
        if let Some((name, _)) = self.arguments.pop() {
            return Err(UrlError::Unused(name));
        }
        // `//host` would lead to another site.
        let is_normal = key.starts_with('/')
            && !key.contains("//")
            && !key.split('/').any(|segment| matches!(segment, "." | ".."));
        // A server ignores a trailing slash, even one that belongs to a wildcard.
        let seen = key.strip_suffix('/').filter(|rest| !rest.is_empty()).unwrap_or(&key);
        let text = |&(from, to): &(u32, u32)| &key[from as usize..to as usize];
        let reads_back = |read: Spans| read.iter().map(text).eq(spans.iter().map(text));
        if has_nul || !is_normal || !pattern.capture(seen).is_some_and(reads_back) {
            return Err(UrlError::Mismatch(self.pattern));
        }
        Ok(encode_path(&key) + &self.query)
    }
}
