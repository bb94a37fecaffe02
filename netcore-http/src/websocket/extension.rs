//! Negotiating permessage-deflate (RFC 7692, section 7.1).

use std::fmt::Write;

use super::HandshakeError;
use crate::Headers;

pub(super) const HEADER: &str = "sec-websocket-extensions";
pub(super) const CLIENT_OFFER: &str = "permessage-deflate; client_max_window_bits";

/// How we may compress. Inflating needs no agreement: it always has the largest window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Agreement {
    pub(super) window_bits: u8,
    pub(super) keeps_context: bool,
}

#[derive(Default)]
struct Parameters {
    server_forgets: bool,
    client_forgets: bool,
    server_window: Option<u8>,
    /// An offer may give it without a value.
    client_window: Option<Option<u8>>,
}

/// Reads one element of the header, unless it is another extension or breaks the rules.
fn parse(element: &[u8]) -> Option<Parameters> {
    let mut parts = str::from_utf8(element).ok()?.split(';').map(str::trim);
    parts.next().filter(|name| name.eq_ignore_ascii_case("permessage-deflate"))?;
    let mut found = Parameters::default();
    for part in parts.filter(|part| !part.is_empty()) {
        let (name, bits) = match part.split_once('=') {
            Some((name, value)) => (name.trim(), Some(window_bits(value)?)),
            None => (part, None),
        };
        let repeated = match (name.to_ascii_lowercase().as_str(), bits) {
            ("server_no_context_takeover", None) => {
                std::mem::replace(&mut found.server_forgets, true)
            }
            ("client_no_context_takeover", None) => {
                std::mem::replace(&mut found.client_forgets, true)
            }
            ("server_max_window_bits", Some(bits)) => found.server_window.replace(bits).is_some(),
            ("client_max_window_bits", bits) => found.client_window.replace(bits).is_some(),
            _ => return None,
        };
        if repeated {
            return None;
        }
    }
    Some(found)
}

fn window_bits(value: &str) -> Option<u8> {
    value.trim().trim_matches('"').parse().ok().filter(|bits| (8..=15).contains(bits))
}

/// Accepts the client's first valid offer, and returns the header that says so.
pub(super) fn accept_offer(request: &Headers) -> Option<(Agreement, String)> {
    let offer = request.tokens(HEADER).find_map(parse)?;
    let mut answer = String::from("permessage-deflate");
    if offer.server_forgets {
        answer.push_str("; server_no_context_takeover");
    }
    if let Some(bits) = offer.server_window {
        let _ = write!(answer, "; server_max_window_bits={bits}");
    }
    Some((
        Agreement {
            window_bits: offer.server_window.unwrap_or(15),
            keeps_context: !offer.server_forgets,
        },
        answer,
    ))
}

/// Reads the server's answer. An extension that was not offered fails the handshake.
pub(super) fn read_answer(
    response: &Headers,
    offered: bool,
) -> Result<Option<Agreement>, HandshakeError> {
    let mut answers = response.tokens(HEADER).map(parse);
    match (answers.next(), answers.next()) {
        (None, _) => Ok(None),
        (Some(Some(answer)), None) if offered && answer.client_window != Some(None) => {
            let window_bits = answer.client_window.flatten().unwrap_or(15);
            Ok(Some(Agreement { window_bits, keeps_context: !answer.client_forgets }))
        }
        _ => Err(HandshakeError::BadHeader("Sec-WebSocket-Extensions")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(value: &str) -> Headers {
        let mut headers = Headers::new();
        headers.append(HEADER, value).unwrap();
        headers
    }

    #[test]
    fn the_first_offer_that_keeps_the_rules_is_accepted() {
        let cases = [
            ("permessage-deflate; client_max_window_bits", Some("permessage-deflate")),
            (
                r#"x-other, permessage-deflate ; server_max_window_bits = "10""#,
                Some("permessage-deflate; server_max_window_bits=10"),
            ),
            (
                "permessage-deflate; server_max_window_bits=7, permessage-deflate;server_no_context_takeover",
                Some("permessage-deflate; server_no_context_takeover"),
            ),
            ("permessage-deflate; server_max_window_bits", None),
            ("permessage-deflate; client_no_context_takeover; client_no_context_takeover", None),
            ("permessage-deflate; unknown", None),
        ];
        for (offer, answer) in cases {
            assert_eq!(
                accept_offer(&headers(offer)).map(|(_, answer)| answer).as_deref(),
                answer,
                "{offer}"
            );
        }
    }

    #[test]
    fn a_client_obeys_the_answer_and_refuses_what_it_did_not_offer() {
        let answer =
            headers("permessage-deflate; client_max_window_bits=9; client_no_context_takeover");
        assert_eq!(
            read_answer(&answer, true),
            Ok(Some(Agreement { window_bits: 9, keeps_context: false }))
        );
        assert!(read_answer(&answer, false).is_err());
        assert!(read_answer(&headers("x-other"), true).is_err());
    }
}
