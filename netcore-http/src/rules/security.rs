//! A URL that asks for TLS is not sent in the clear.

use crate::RequestHead;

/// Whether `head` was given an `https` or `wss` URL. The scheme that a client reported to our
/// server in a [field section](super::FieldSection) describes that hop, so a reverse proxy may send
/// such a head on to a plain back end.
pub fn needs_tls(head: &RequestHead) -> bool {
    let is_secure = |name: &str| ["https", "wss"].iter().any(|s| s.eq_ignore_ascii_case(name));
    head.chosen_scheme().is_some_and(|scheme| is_secure(scheme.as_str()))
}
