//! The parts of an X.509 certificate (RFC 5280, section 4.1) that rustls does not show.

use super::der::{BIT_STRING, Der, INTEGER, OCTET_STRING, OID, SEQUENCE, SET, explicit};

const COMMON_NAME: &[u8] = &[0x55, 4, 3];
const SUBJECT_ALT_NAME: &[u8] = &[0x55, 29, 17];
const EXTENDED_KEY_USAGE: &[u8] = &[0x55, 29, 37];

/// The side that shows a certificate.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Server,
    Client,
}

pub(super) struct Certificate<'a> {
    /// In Unix time, as is `not_after`.
    pub(super) not_before: u64,
    pub(super) not_after: u64,
    /// The content of the key's `AlgorithmIdentifier`.
    pub(super) key_algorithm: &'a [u8],
    /// The content of the key's bit string, which begins with its count of unused bits.
    pub(super) key_bits: &'a [u8],
    issuer: &'a [u8],
    subject: &'a [u8],
    extensions: Der<'a>,
}

impl<'a> Certificate<'a> {
    /// Checks no signature.
    pub(super) fn parse(der: &'a [u8]) -> Option<Self> {
        let mut fields = Der(der).enter(SEQUENCE)?.enter(SEQUENCE)?;
        let _version = fields.take(explicit(0));
        let (_serial, _signature) = (fields.take(INTEGER)?, fields.take(SEQUENCE)?);
        let issuer = fields.take(SEQUENCE)?;
        let mut validity = fields.enter(SEQUENCE)?;
        let subject = fields.take(SEQUENCE)?;
        let mut key = fields.enter(SEQUENCE)?;
        let extensions = match std::iter::from_fn(|| fields.any()).last() {
            Some((tag, content)) if tag == explicit(3) => Der(content).enter(SEQUENCE)?,
            _ => Der(&[]),
        };
        Some(Self {
            not_before: unix_time(validity.any()?)?,
            not_after: unix_time(validity.any()?)?,
            key_algorithm: key.take(SEQUENCE)?,
            key_bits: key.take(BIT_STRING)?,
            issuer,
            subject,
            extensions,
        })
    }

    pub(super) fn is_self_issued(&self) -> bool {
        self.issuer == self.subject
    }

    pub(super) fn has_alternative_names(&self) -> bool {
        self.extension(SUBJECT_ALT_NAME).is_some()
    }

    /// The last one, which is the most specific.
    pub(super) fn common_name(&self) -> Option<&'a str> {
        let attributes = Der(self.subject).each(SET).flat_map(|set| set.each(SEQUENCE));
        let names = attributes.filter_map(|mut attribute| {
            (attribute.take(OID)? == COMMON_NAME).then(|| attribute.any())?
        });
        str::from_utf8(names.last()?.1).ok()
    }

    /// One that lists no purposes allows all (RFC 5280, section 4.2.1.12).
    pub(super) fn allows(&self, purpose: Purpose) -> bool {
        let wanted: &[u8] = match purpose {
            Purpose::Server => &[0x2b, 6, 1, 5, 5, 7, 3, 1],
            Purpose::Client => &[0x2b, 6, 1, 5, 5, 7, 3, 2],
        };
        let Some(mut extension) = self.extension(EXTENDED_KEY_USAGE) else { return true };
        let _is_critical = extension.take(0x01);
        let listed = extension.enter(OCTET_STRING).and_then(|mut value| value.enter(SEQUENCE));
        listed.is_some_and(|listed| listed.each(OID).any(|id| id.0 == wanted))
    }

    /// What follows the extension's identifier.
    fn extension(&self, id: &[u8]) -> Option<Der<'a>> {
        self.extensions.each(SEQUENCE).find_map(|mut rest| (rest.take(OID)? == id).then_some(rest))
    }
}

/// RFC 5280, section 4.1.2.5. A time before 1970 gives 0.
fn unix_time((tag, text): (u8, &[u8])) -> Option<u64> {
    const UTC_TIME: u8 = 0x17;
    const GENERALIZED_TIME: u8 = 0x18;
    let digits = text.strip_suffix(b"Z").filter(|text| text.iter().all(u8::is_ascii_digit))?;
    let (pairs, []) = digits.as_chunks() else { return None };
    let numbers: Vec<_> =
        pairs.iter().map(|&[tens, ones]| i64::from((tens - b'0') * 10 + (ones - b'0'))).collect();
    let (year, rest) = match (tag, &numbers[..]) {
        (UTC_TIME, [year @ ..50, rest @ ..]) => (2000 + year, rest),
        (UTC_TIME, [year, rest @ ..]) => (1900 + year, rest),
        (GENERALIZED_TIME, [century, year, rest @ ..]) => (century * 100 + year, rest),
        _ => return None,
    };
    let &[month @ 1..=12, day @ 1..=31, hour, minute, second] = rest else { return None };
    const DAYS_BEFORE: [i64; 12] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];
    let leap_days_through = |year: i64| year / 4 - year / 100 + year / 400;
    let leap_days = leap_days_through(year - i64::from(month <= 2)) - leap_days_through(1969);
    let days = (year - 1970) * 365 + leap_days + DAYS_BEFORE[month as usize - 1] + day - 1;
    Some(u64::try_from(((days * 24 + hour) * 60 + minute) * 60 + second).unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_of_time_are_read_across_leap_days_and_centuries() {
        for (tag, text, expected) in [
            (0x17, "500101000000Z", Some(0)),
            (0x17, "991231235959Z", Some(946_684_799)),
            (0x17, "000229120000Z", Some(951_825_600)),
            (0x17, "240301000000Z", Some(1_709_251_200)),
            (0x18, "21000301000000Z", Some(4_107_542_400)),
            (0x18, "99991231235959Z", Some(253_402_300_799)),
            (0x17, "241301000000Z", None),
            (0x17, "2403010000Z", None),
            (0x17, "24030100000+Z", None),
        ] {
            assert_eq!(unix_time((tag, text.as_bytes())), expected, "{text}");
        }
    }
}
