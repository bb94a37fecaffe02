//! `Accept`, `Accept-Language` and `Accept-Encoding` (RFC 9110, section 12.5).

use std::cmp::Reverse;

use super::media_type::split_unquoted;
use super::{MediaType, Request, Vary};

/// Any more in one header are ignored.
const MAX_ENTRIES: usize = 128;

#[derive(Clone, Copy, Debug)]
enum Kind {
    MediaType,
    Language,
    Encoding,
}

/// What a client accepts: in lower case, without parameters, the most wanted first.
#[derive(Clone, Debug)]
pub struct Preferences {
    kind: Kind,
    /// With weights in thousandths.
    entries: Vec<(String, u16)>,
}

/// # What the client accepts
/// Asking adds the header to the response's `Vary`.
impl Request {
    /// The media types in `Accept`.
    pub fn accepted_types(&self) -> Preferences {
        self.preferences(Kind::MediaType, "accept", Vary::Accept)
    }

    /// The languages in `Accept-Language`.
    pub fn accepted_languages(&self) -> Preferences {
        self.preferences(Kind::Language, "accept-language", Vary::Language)
    }

    /// The content codings in `Accept-Encoding`.
    pub fn accepted_encodings(&self) -> Preferences {
        self.preferences(Kind::Encoding, "accept-encoding", Vary::Encoding)
    }

    fn preferences(&self, kind: Kind, header: &str, vary: Vary) -> Preferences {
        self.exchange.vary(vary);
        let lines = self.headers().get_all(header).filter_map(|line| str::from_utf8(line).ok());
        let members = lines.flat_map(|line| split_unquoted(line, ',')).take(MAX_ENTRIES);
        let entry = |member: MediaType| {
            let weight = member.param("q").and_then(|weight| weight.parse::<f32>().ok());
            let weight = (weight.unwrap_or(1.0).clamp(0.0, 1.0) * 1000.0).round() as u16;
            let value = match kind {
                Kind::Language => member.essence().replace('_', "-"),
                _ => member.essence().into(),
            };
            (!value.is_empty()).then_some((value, weight))
        };
        let mut entries: Vec<_> = members.map(MediaType::parse).filter_map(entry).collect();
        entries.sort_by_key(|(_, weight)| Reverse(*weight));
        Preferences { kind, entries }
    }
}

impl Preferences {
    /// Each value with its weight, from 1 down to 0, which refuses it.
    pub fn iter(&self) -> impl Iterator<Item = (&str, f32)> {
        self.entries.iter().map(|(value, weight)| (&**value, f32::from(*weight) / 1000.0))
    }

    /// The offer that the client likes most, if it accepts any. `en-US` accepts `en`, and `en`
    /// accepts `en-US`. A tie goes to the client's order, then to that of the offers.
    pub fn best<'a>(&self, offers: &[&'a str]) -> Option<&'a str> {
        let scored = offers.iter().filter_map(|offer| Some((self.score(offer)?, *offer)));
        scored.min_by_key(|(score, _)| Reverse(*score)).map(|(_, offer)| offer)
    }

    /// How much the client likes `offer`, in thousandths, if it accepts it.
    pub(in crate::web) fn weight(&self, offer: &str) -> Option<u16> {
        self.score(offer).map(|(weight, ..)| weight)
    }

    fn score(&self, offer: &str) -> Option<(u16, u8, Reverse<usize>)> {
        let offer = MediaType::parse(offer);
        let fits = self.entries.iter().enumerate().filter_map(|(at, (range, weight))| {
            Some((self.closeness(range, offer.essence(), *weight)?, Reverse(at), *weight))
        });
        // A regional range only suggests its language, so it never outranks a refusal of that.
        let Some((closeness, at, weight)) = fits.clone().max() else {
            let is_implied = match self.kind {
                Kind::Encoding => offer.essence() == "identity",
                _ => self.entries.is_empty(),
            };
            return is_implied.then_some((0, 0, Reverse(0)));
        };
        let (closeness, at, weight) = match self.kind {
            Kind::Language if weight > 0 => {
                let named = fits.filter(|(closeness, ..)| *closeness > 0);
                named.max_by_key(|&(_, at, _)| at).unwrap_or((closeness, at, weight))
            }
            _ => (closeness, at, weight),
        };
        let closeness =
            if matches!(self.kind, Kind::Language) { closeness.min(1) } else { closeness };
        (weight > 0).then_some((weight, closeness, at))
    }

    /// How specifically `range` names `offer`, if it does.
    fn closeness(&self, range: &str, offer: &str, weight: u16) -> Option<u8> {
        let extends =
            |long: &str, short| long.strip_prefix(short).is_some_and(|r| r.starts_with('-'));
        match self.kind {
            _ if range == offer => Some(3),
            _ if range == "*" || range == "*/*" => Some(0),
            Kind::MediaType => offer.starts_with(range.strip_suffix('*')?).then_some(1),
            Kind::Language if extends(offer, range) => Some(2),
            Kind::Language => (weight > 0 && extends(range, offer)).then_some(1),
            Kind::Encoding => (range.strip_prefix("x-") == Some(offer)).then_some(2),
        }
    }
}
