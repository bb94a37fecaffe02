//! The `Date` header's value, formatted once a second on each thread.

use std::cell::RefCell;
use std::time::{Duration, Instant, UNIX_EPOCH};

struct Cached {
    text: [u8; 29],
    from: Instant,
    until: Instant,
}

thread_local! {
    static CACHED: RefCell<Option<Cached>> = const { RefCell::new(None) };
}

/// The present time as the `Date` header spells it, such as `Sun, 06 Nov 1994 08:49:37 GMT`.
///
/// Pass the loop's clock, [`Context::now`](netcore::Context::now). It only tells when the cached
/// text is stale, so most calls read no clock. Server codecs add this header by themselves.
#[inline]
pub fn http_date(now: Instant) -> [u8; 29] {
    with_date(now, |text| *text)
}

/// Lends the text, which saves a copy.
#[inline]
pub(crate) fn with_date<R>(now: Instant, read: impl FnOnce(&[u8; 29]) -> R) -> R {
    CACHED.with_borrow_mut(|cached| match cached {
        Some(fresh) if fresh.from <= now && now < fresh.until => read(&fresh.text),
        stale => read(&stale.insert(refresh(now)).text),
    })
}

#[cold]
fn refresh(now: Instant) -> Cached {
    let elapsed = netcore::task::system_time().duration_since(UNIX_EPOCH).unwrap_or_default();
    let mut text = [0; 29];
    text.copy_from_slice(httpdate::fmt_http_date(UNIX_EPOCH + elapsed).as_bytes());
    let rest_of_second = Duration::from_secs(1) - Duration::new(0, elapsed.subsec_nanos());
    Cached { text, from: now, until: now + rest_of_second }
}

#[cfg(test)]
mod tests {
    use std::time::SystemTime;

    use super::*;

    #[test]
    fn the_date_is_the_present_second() {
        let before = SystemTime::now() - Duration::from_secs(1);
        let text = http_date(Instant::now());
        let date = httpdate::parse_http_date(str::from_utf8(&text).unwrap()).unwrap();
        assert!(before <= date && date <= SystemTime::now());
    }

    #[test]
    fn the_text_is_kept_until_its_second_ends() {
        let (now, text) = (Instant::now(), [b'x'; 29]);
        let until = now + Duration::from_millis(300);
        CACHED.set(Some(Cached { text, from: now, until }));
        assert_eq!(http_date(now + Duration::from_millis(299)), text);
        assert!(http_date(until).ends_with(b" GMT"));
    }
}
