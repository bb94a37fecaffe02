//! The codings, and the choice of one by `Accept-Encoding`.

use crate::Headers;

/// A way to compress a body.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Coding {
    /// `zstd` (RFC 8878).
    Zstd,
    /// `br` (RFC 7932).
    Brotli,
    /// `gzip` (RFC 1952).
    Gzip,
    /// `deflate`: the zlib format (RFC 1950). A bare deflate stream is read too.
    Deflate,
}

impl Coding {
    pub(super) const ALL: [Self; 4] = [Self::Zstd, Self::Brotli, Self::Gzip, Self::Deflate];

    /// Its name in headers.
    pub fn name(self) -> &'static str {
        match self {
            Self::Zstd => "zstd",
            Self::Brotli => "br",
            Self::Gzip => "gzip",
            Self::Deflate => "deflate",
        }
    }

    pub(super) fn named(name: &[u8]) -> Option<Self> {
        let known = Self::ALL.into_iter().find(|c| name.eq_ignore_ascii_case(c.name().as_bytes()));
        known.or_else(|| name.eq_ignore_ascii_case(b"x-gzip").then_some(Self::Gzip))
    }

    /// The one of `offered` that `request` gives the most weight; of equals, the first (RFC 9110,
    /// section 12.5.3).
    pub(super) fn negotiate(request: &Headers, offered: &[Self]) -> Option<Self> {
        let mut weights = [None; Self::ALL.len()];
        let (mut any, mut identity) = (0, 0);
        for (name, weight) in request.tokens("accept-encoding").map(weighted) {
            match Self::named(name) {
                Some(coding) => weights[coding as usize] = Some(weight),
                None if name == b"*" => any = weight,
                None if name.eq_ignore_ascii_case(b"identity") => identity = weight,
                None => {}
            }
        }
        // A client that names nothing is likelier to know gzip than anything newer.
        let rank = |coding: Self| match weights[coding as usize] {
            Some(weight) => (weight, 2),
            None => (any, u8::from(coding == Self::Gzip)),
        };
        let best = offered.iter().copied().rev().max_by_key(|&coding| rank(coding))?;
        (rank(best).0 >= identity.max(1)).then_some(best)
    }
}

/// Splits `name;q=0.5` into the name and thousandths. A weight that cannot be read is 0.
fn weighted(member: &[u8]) -> (&[u8], u16) {
    let mut parts = member.split(|&byte| byte == b';').map(<[u8]>::trim_ascii);
    let name = parts.next().unwrap_or_default();
    let Some(weight) = parts.find_map(|p| p.strip_prefix(b"q=").or(p.strip_prefix(b"Q="))) else {
        return (name, 1000);
    };
    let weight = str::from_utf8(weight).ok().and_then(|text| text.parse::<f32>().ok());
    (name, (weight.unwrap_or(0.0).clamp(0.0, 1.0) * 1000.0).round() as u16)
}

#[cfg(test)]
mod tests {
    use super::Coding::*;
    use super::*;

    #[test]
    fn the_heaviest_acceptable_coding_is_chosen() {
        for (accepted, chosen) in [
            ("gzip, deflate, br, zstd", Some(Zstd)),
            ("deflate, GZIP", Some(Gzip)),
            ("x-gzip", Some(Gzip)),
            ("br;q=0.5, gzip ; Q=0.8", Some(Gzip)),
            ("*", Some(Gzip)),
            ("*, gzip;q=0", Some(Zstd)),
            ("*;q=0.5, deflate", Some(Deflate)),
            ("gzip;q=0.001", Some(Gzip)),
            ("gzip;q=0", None),
            ("gzip;q=x", None),
            ("gzip;q=0.5, identity", None),
            ("compress", None),
            ("", None),
        ] {
            let mut headers = Headers::new();
            headers.append("accept-encoding", accepted).unwrap();
            assert_eq!(Coding::negotiate(&headers, &Coding::ALL), chosen, "{accepted}");
        }
    }
}
