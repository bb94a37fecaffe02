//! The cookies that a client keeps (RFC 6265).

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use cookie_store::{Cookie, CookieDomain, CookieStore, StoreAction};
use netcore::{Error, Result};
use parking_lot::Mutex;
use url::Url;

use super::cookie_date::with_plain_expiry;
use crate::{Headers, syntax};

/// These meet the least that RFC 6265, section 6.1, asks for.
const MAX_COOKIE_BYTES: usize = 4096;
const MAX_IN_DOMAIN: usize = 180;
const MAX_COOKIES: usize = 3000;

/// Keeps the cookies that servers set, and sends them back. A clone is another handle to it.
///
/// It takes cookies of up to 4 KiB: 180 for each domain and 3,000 in all, past which one that
/// has expired goes, or else the oldest.
#[derive(Clone, Default)]
#[doc(alias = "CookieStore")]
pub struct CookieJar(Arc<Mutex<Jar>>);

/// The domain, the path and the name.
type Identity = (String, String, String);

#[derive(Default)]
struct Jar {
    store: CookieStore,
    /// The order in which the cookies were made, which the store does not keep.
    births: BTreeMap<Identity, u64>,
    made: u64,
}

fn identity(cookie: &Cookie<'_>) -> Identity {
    (String::from(&cookie.domain), String::from(&cookie.path), cookie.name().into())
}

impl CookieJar {
    /// An empty jar. It refuses a cookie for a whole top-level domain, such as `com`.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty jar that also refuses cookies for the domains, such as `co.uk`, in `list`: the text
    /// of the Public Suffix List. Use it if the client visits sites that you do not trust.
    ///
    /// # Errors
    /// If the text is no such list.
    pub fn with_public_suffixes(list: &str) -> Result<Self> {
        let list = list.parse().map_err(|_| Error::other("the text is no public suffix list"))?;
        let store = CookieStore::new_with_public_suffix(Some(list));
        Ok(Self(Arc::new(Mutex::new(Jar { store, ..Jar::default() }))))
    }

    /// Takes `set_cookie` as if `url` had sent it in that header. Returns whether it was accepted.
    pub fn set(&self, url: &Url, set_cookie: &str) -> bool {
        let is_sendable = syntax::is_field_value(set_cookie.as_bytes());
        if !is_sendable || set_cookie.len() > MAX_COOKIE_BYTES {
            return false;
        }
        let dated = with_plain_expiry(set_cookie);
        let Ok(cookie) = Cookie::parse(dated.as_deref().unwrap_or(set_cookie), url) else {
            return false;
        };
        if let CookieDomain::Suffix(domain) = &cookie.domain
            && !domain.trim_matches('.').contains('.')
            && url.host_str() != Some(domain)
        {
            return false;
        }
        self.0.lock().insert(cookie.into_owned(), url)
    }

    /// The `Cookie` header for a request to `url`, if any cookie belongs there.
    pub fn get(&self, url: &Url) -> Option<String> {
        let jar = self.0.lock();
        let mut cookies = jar.store.matches(url);
        // RFC 6265, section 5.4.
        cookies.sort_by_cached_key(|cookie| {
            let identity = identity(cookie);
            (Reverse(identity.1.len()), jar.births.get(&identity).copied())
        });
        let pairs = cookies.iter().map(|cookie| format!("{}={}", cookie.name(), cookie.value()));
        pairs.reduce(|list, pair| list + "; " + &pair)
    }

    /// Forgets every cookie.
    pub fn clear(&self) {
        let mut jar = self.0.lock();
        jar.store.clear();
        jar.births.clear();
    }

    pub(super) fn take_from(&self, url: &Url, headers: &Headers) {
        for text in headers.get_all("set-cookie").filter_map(|value| str::from_utf8(value).ok()) {
            self.set(url, text);
        }
    }

    /// Adds the cookies for `url` behind those that the caller has given.
    pub(super) fn add_to(&self, url: &Url, headers: &mut Headers) {
        if let Some(kept) = self.get(url) {
            let all: Vec<_> = headers.get_all("cookie").chain([kept.as_bytes()]).collect();
            let line = all.join(&b"; "[..]);
            headers.set(b"cookie", &line);
        }
    }
}

impl Jar {
    fn insert(&mut self, cookie: Cookie<'static>, url: &Url) -> bool {
        let identity = identity(&cookie);
        match self.store.insert(cookie, url) {
            Ok(StoreAction::Inserted) => {
                self.made += 1;
                self.births.insert(identity.clone(), self.made);
                self.make_room(&identity.0);
            }
            Ok(StoreAction::ExpiredExisting) => self.remove(&identity),
            Ok(StoreAction::UpdatedExisting) => {}
            Err(_) => return false,
        }
        true
    }

    fn make_room(&mut self, domain: &str) {
        let from = (domain.to_owned(), String::new(), String::new());
        let neighbours = self.births.range(from..).take_while(|(other, _)| other.0 == domain);
        // RFC 6265, section 5.3: those that have expired go first.
        let worth = |((domain, path, name), birth): &(&Identity, &u64)| {
            (self.store.contains(domain, path, name), **birth)
        };
        let least = if neighbours.clone().count() > MAX_IN_DOMAIN {
            neighbours.min_by_key(worth).map(|(identity, _)| identity.clone())
        } else if self.births.len() > MAX_COOKIES {
            let expired = self.store.iter_any().find(|cookie| cookie.is_expired()).map(identity);
            let oldest = || self.births.iter().min_by_key(|(_, birth)| **birth);
            expired.or_else(|| oldest().map(|(identity, _)| identity.clone()))
        } else {
            None
        };
        if let Some(least) = least {
            self.remove(&least);
        }
    }

    fn remove(&mut self, identity: &Identity) {
        self.store.remove(&identity.0, &identity.1, &identity.2);
        self.births.remove(identity);
    }
}

impl fmt::Debug for CookieJar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CookieJar").field("cookies", &self.0.lock().births.len()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_cannot_fill_the_jar_or_set_a_cookie_for_strangers() {
        let (jar, url) = (CookieJar::new(), Url::parse("http://www.a.test/").unwrap());
        (0..200).for_each(|number| assert!(jar.set(&url, &format!("c{number}=1"))));
        let header = jar.get(&url).unwrap();
        assert!(header.starts_with("c20=1; c21=1") && header.ends_with("c199=1"), "{header}");
        let large = format!("a={}", "x".repeat(MAX_COOKIE_BYTES));
        for refused in [&large, "a=1; Domain=test", "a=1; Domain=b.test", "a=1\r\nb: 2"] {
            assert!(!jar.set(&url, refused), "{refused}");
        }
        for number in 0..MAX_COOKIES {
            jar.set(&Url::parse(&format!("http://{number}.b.test/")).unwrap(), "a=1");
        }
        assert_eq!(jar.0.lock().store.iter_any().count(), MAX_COOKIES);
        assert_eq!(jar.get(&url), None);
    }

    #[test]
    fn a_listed_suffix_gets_no_cookie() {
        let list = "// ===BEGIN ICANN DOMAINS===\ntest\nco.test\n";
        let (jar, url) = (CookieJar::with_public_suffixes(list).unwrap(), "http://a.co.test");
        assert!(!jar.set(&url.parse().unwrap(), "a=1; Domain=co.test"));
        assert!(jar.set(&url.parse().unwrap(), "a=1; Domain=a.co.test"));
    }
}
