//! The fields of a query or a form.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;

use percent_encoding::percent_decode;
use serde_core::de::DeserializeOwned;
use serde_core::{Serialize, Serializer};

use super::charset::Charset;
use super::{RequestError, text};
use crate::web::Result;

/// Each field takes about 100 bytes, however short it is.
const MAX_FIELDS: usize = 10_000;

/// The fields of a query or a form, decoded and in order. Names may repeat.
///
/// It serializes as a map from each name to the list of its values.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fields(pub(in crate::web) Vec<(String, String)>);

impl Fields {
    /// A form that was saved in a file may have a byte-order mark, UTF-16 and a line end.
    pub(super) fn decode_form(
        body: &[u8],
        declared: Option<Charset>,
    ) -> Result<Self, RequestError> {
        if text::sniff(body, declared)?.is_some() {
            let text = text::decode(body, declared, "the form")?;
            return Self::decode(text.as_bytes().trim_ascii(), None);
        }
        let body = body.trim_ascii();
        // A browser fills in a hidden field of this name with the charset that it used.
        let named = body.split(|&byte| byte == b'&').find_map(|f| f.strip_prefix(b"_charset_="));
        let named = named.filter(|label| declared.is_none() && !label.is_empty());
        let named = named.map(|label| Charset::named(&String::from_utf8_lossy(label)));
        let named = match named {
            // With every charset at hand, one that is unknown is a field like any other.
            Some(Err(_)) if cfg!(feature = "web-charsets") => None,
            other => other.transpose()?,
        };
        // What is percent-encoded is never UTF-16.
        Self::decode(body, declared.or(named).filter(|charset| !charset.is_utf16()))
    }

    pub(super) fn decode(encoded: &[u8], charset: Option<Charset>) -> Result<Self, RequestError> {
        let mut fields = Vec::new();
        for field in encoded.split(|&byte| byte == b'&').filter(|field| !field.is_empty()) {
            if fields.len() == MAX_FIELDS {
                return Err(RequestError::TooLarge { limit: MAX_FIELDS as u64, unit: "fields" });
            }
            let mut halves = field.splitn(2, |&byte| byte == b'=');
            let (name, value) = (halves.next().unwrap_or_default(), halves.next());
            let place = || format!("the field \"{}\"", name[..name.len().min(100)].escape_ascii());
            let decode = |half: &[u8]| {
                let spaced: Vec<_> =
                    half.iter().map(|&b| if b == b'+' { b' ' } else { b }).collect();
                let bytes: Vec<_> = percent_decode(&spaced).collect();
                text::decode_as(&bytes, charset.unwrap_or(Charset::Utf8), place).map(String::from)
            };
            fields.push((decode(name)?, decode(value.unwrap_or_default())?));
        }
        Ok(Self(fields))
    }

    /// The first value of `name`.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.iter().find(|(own, _)| *own == name).map(|(_, value)| value)
    }

    /// Every value of `name`.
    pub fn get_all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.iter().filter(move |(own, _)| *own == name).map(|(_, value)| value)
    }

    /// Parses the first value of `name`, trimmed. One that is absent or blank gives `None`.
    ///
    /// # Errors
    /// 400, naming the field, if it does not parse.
    pub fn optional<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>> {
        let value = self.get(name).map(str::trim).filter(|value| !value.is_empty());
        Ok(value.map(str::parse).transpose().map_err(|cause| RequestError::field(name, cause))?)
    }

    /// Like [`optional`](Self::optional), for a field that must be there.
    ///
    /// # Errors
    /// 400, naming the field, if it is absent or blank or does not parse.
    pub fn required<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T> {
        Ok(self.optional(name)?.ok_or_else(|| RequestError::field(name, "it is missing"))?)
    }

    /// All the fields as a struct. A repeated name fills a `Vec`.
    ///
    /// # Errors
    /// 400, naming the field, if they do not fit.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        let encoded = serde_html_form::to_string(&self.0)?;
        let fields = serde_html_form::Deserializer::from_bytes(encoded.as_bytes());
        let parsed = serde_path_to_error::deserialize(fields);
        Ok(parsed.map_err(|error| RequestError::from_serde("fields", error))?)
    }

    /// Each name and value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (&**name, &**value))
    }

    /// How many there are. A repeated name counts each time.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<N: Into<String>, V: Into<String>> FromIterator<(N, V)> for Fields {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(fields: I) -> Self {
        Self(fields.into_iter().map(|(name, value)| (name.into(), value.into())).collect())
    }
}

impl Serialize for Fields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut lists = BTreeMap::<_, Vec<_>>::new();
        self.iter().for_each(|(name, value)| lists.entry(name).or_default().push(value));
        lists.serialize(serializer)
    }
}
