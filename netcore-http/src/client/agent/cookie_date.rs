//! The dates of cookies, in all the spellings that RFC 6265, section 5.1.1, has a client take.

use std::ops::RangeInclusive;

const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/// `set_cookie` with its `Expires` once more at the end, where it wins, in the one spelling that the
/// store is sure to read. The store ignores it if there is no such day or time.
pub(super) fn with_plain_expiry(set_cookie: &str) -> Option<String> {
    let attributes = set_cookie.split(';').skip(1).filter_map(|text| text.split_once('='));
    let dates = attributes.filter(|(name, _)| name.trim().eq_ignore_ascii_case("expires"));
    let date = dates.filter_map(|(_, date)| plain(date)).last()?;
    Some(format!("{set_cookie}; Expires={date}"))
}

fn plain(date: &str) -> Option<String> {
    let (mut time, mut day, mut month, mut year) = (None, None, None, None);
    for token in date.split(|c: char| c.is_ascii() && !c.is_ascii_alphanumeric() && c != ':') {
        let _ = fill(&mut time, time_of_day(token))
            || fill(&mut day, number(token, 1..=2))
            || fill(&mut month, month_named(token))
            || fill(&mut year, number(token, 2..=4));
    }
    let year = match year? {
        year @ ..70 => year + 2000,
        year @ 70..100 => year + 1900,
        100..1601 => return None,
        year => year,
    };
    let ([hour, minute, second], day, month) = (time?, day?, month?);
    // The day of the week must be there, and is not looked at.
    Some(format!("Mon, {day:02} {month} {year} {hour:02}:{minute:02}:{second:02} GMT"))
}

/// The first value that is found for a field counts. Returns whether this is that one.
fn fill<T>(field: &mut Option<T>, found: Option<T>) -> bool {
    field.is_none() && found.map(|value| field.insert(value)).is_some()
}

/// The number that `token` starts with, if it has that many digits.
fn number(token: &str, digits: RangeInclusive<usize>) -> Option<u16> {
    let length = token.bytes().take_while(u8::is_ascii_digit).count();
    token[..length].parse().ok().filter(|_| digits.contains(&length))
}

fn time_of_day(token: &str) -> Option<[u16; 3]> {
    let mut fields = token.split(':').map(|field| number(field, 1..=2));
    Some([fields.next()??, fields.next()??, fields.next()??])
}

fn month_named(token: &str) -> Option<&'static str> {
    let start = token.get(..3)?;
    MONTHS.into_iter().find(|month| month.eq_ignore_ascii_case(start))
}
