//! The one form of a path that routes, interceptors, middleware and files all see.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::syntax;
use crate::web::RequestError;

/// Stands for `%2F` while a path is matched. No path may hold a NUL of its own.
pub(in crate::web) const ENCODED_SLASH: &str = "\0";

/// All but the unreserved characters of RFC 3986, section 2.3.
pub(super) const COMPONENT: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// All but what RFC 3986, section 3.3, allows in a path.
const PATH: &AsciiSet = &COMPONENT
    .remove(b'/')
    .remove(b'!')
    .remove(b'$')
    .remove(b'&')
    .remove(b'\'')
    .remove(b'(')
    .remove(b')')
    .remove(b'*')
    .remove(b'+')
    .remove(b',')
    .remove(b';')
    .remove(b'=')
    .remove(b':')
    .remove(b'@');

/// A path that was not sent in its normal form.
pub(in crate::web) struct NormalPath {
    /// What patterns are matched against.
    pub(in crate::web) key: String,
    /// What captures are cut from, at the offsets of `key`.
    pub(in crate::web) decoded: String,
    /// Decoded but for `%2F` and `%25`, so that it has one meaning.
    pub(in crate::web) shown: String,
}

impl NormalPath {
    pub(in crate::web) fn from_key(key: String) -> Self {
        let shown = key.replace('%', "%25").replace(ENCODED_SLASH, "%2F");
        Self { decoded: key.replace(ENCODED_SLASH, "/"), shown, key }
    }

    /// Whether `raw` can be used as it is.
    #[inline]
    pub(in crate::web) fn is_normal(raw: &str) -> bool {
        match raw.as_bytes() {
            b"/" | b"*" => true,
            [b'/', .., b'/'] => false,
            text @ [b'/', ..] => !syntax::may_need_normalizing(text),
            _ => false,
        }
    }

    /// Decodes `raw` once, and drops empty and dot segments. If a `..` is met, `is_root` is asked
    /// about the folder that it leaves.
    pub(in crate::web) fn new(
        raw: &str,
        is_root: impl Fn(&str) -> bool,
    ) -> Result<Self, RequestError> {
        // Each costs a match against every mount of files.
        const MAX_CLIMBS: usize = 32;
        let bad = |cause| RequestError::Path { cause };
        let rest = raw.strip_prefix('/').ok_or(bad("it does not start with a slash"))?;
        let (mut key, mut climbs) = (String::with_capacity(raw.len()), 0);
        for segment in rest.split('/') {
            match &*decode(segment).map_err(bad)? {
                "" | "." => {}
                ".." if climbs == MAX_CLIMBS => return Err(bad("it has over 32 `..` segments")),
                ".." => {
                    climbs += 1;
                    let parent = key.rfind('/').filter(|_| !is_root(&key));
                    key.truncate(parent.ok_or(bad("`..` leads outside the root"))?);
                }
                segment => key.extend(["/", segment]),
            }
        }
        if key.is_empty() {
            key.push('/');
        }
        Ok(Self::from_key(key))
    }
}

/// Decodes text that holds no separator.
pub(super) fn decode(text: &str) -> Result<String, &'static str> {
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    if !text.split('%').skip(1).all(is_escape) {
        return Err("a `%` is not followed by two hex digits; write `%25` for the sign itself");
    }
    let decoded = percent_decode_str(text).decode_utf8().map_err(|_| "it is not UTF-8")?;
    if decoded.contains('\0') {
        return Err("it holds a NUL");
    }
    Ok(decoded.replace('/', ENCODED_SLASH))
}

/// Turns a [key](NormalPath::key), or a part of one, back into the text of a URL.
pub(in crate::web) fn encode_path(key: &str) -> String {
    utf8_percent_encode(key, PATH).to_string().replace("%00", "%2F")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_path_has_one_normal_form() {
        for raw in ["/a/b", "/a/b/", "//a///b", "/%61/%62", "/a/./b", "/x/../a/b", "/a/x/%2e%2E/b"]
        {
            assert_eq!(NormalPath::new(raw, |_| false).unwrap().key, "/a/b", "{raw}");
            assert_eq!(NormalPath::is_normal(raw), raw == "/a/b");
        }
    }

    #[test]
    fn an_empty_or_a_dot_segment_is_seen_in_every_place() {
        for (before, after) in (0..20).flat_map(|before| (1..20).map(move |after| (before, after)))
        {
            let path =
                |odd| format!("{}{odd}{}", "/".to_owned() + &"a".repeat(before), "b".repeat(after));
            assert!(["//", "/.", "%"].into_iter().all(|odd| !NormalPath::is_normal(&path(odd))));
            assert!(
                ["x/", "x./", "x/-", "x/0"]
                    .into_iter()
                    .all(|odd| NormalPath::is_normal(&path(odd)))
            );
        }
    }

    #[test]
    fn an_encoded_slash_separates_nothing_and_is_decoded_once() {
        let path = NormalPath::new("/a%2fb/%252F", |_| false).unwrap();
        assert_eq!((&*path.decoded, &*path.shown), ("/a/b/%2F", "/a%2Fb/%252F"));
        assert_eq!(encode_path(&path.key), "/a%2Fb/%252F");
    }

    #[test]
    fn a_path_with_no_meaning_is_refused() {
        for raw in ["/..", "/a/../..", "/root/../a", "/%zz", "/%f", "/%ff", "/%00", "a"] {
            assert!(NormalPath::new(raw, |folder| folder == "/root").is_err(), "{raw}");
        }
    }
}
