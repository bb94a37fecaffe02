//! Cookies (RFC 6265).

use std::fmt;
use std::time::{Duration, SystemTime};

use cookie::time::OffsetDateTime;

use super::Request;
use crate::InvalidMessage;

/// When a browser sends a cookie along with a request that another site started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SameSite {
    /// Never.
    Strict,
    /// Only when a link is followed.
    Lax,
    /// Always. This makes the cookie `Secure`, which browsers require of it.
    None,
}

/// A cookie for [`Response::with_cookie`](super::Response::with_cookie). Its name and value may be
/// any text: they are percent-encoded, and [decoded](Request::cookie) on the way back.
#[derive(Clone)]
#[must_use]
pub struct Cookie(cookie::Cookie<'static>);

impl Cookie {
    /// A cookie for the path `/` that lasts until the browser closes.
    pub fn new(name: impl Into<String>, value: impl Into<String>) -> Self {
        Self(cookie::Cookie::new(name.into(), value.into())).path("/")
    }

    /// The cookie that deletes `name`. Its path and domain must be those of the original.
    pub fn removal(name: impl Into<String>) -> Self {
        Self::new(name, "").max_age(Duration::ZERO).expires(SystemTime::UNIX_EPOCH)
    }

    /// Sends it only for this path and those below.
    pub fn path(mut self, path: impl Into<String>) -> Self {
        self.0.set_path(path.into());
        self
    }

    /// Sends it to this domain and its subdomains, and not only to the host that set it.
    pub fn domain(mut self, domain: impl Into<String>) -> Self {
        self.0.set_domain(domain.into());
        self
    }

    /// Keeps it for this long, rounded up to seconds.
    pub fn max_age(mut self, age: Duration) -> Self {
        self.0.set_max_age(cookie::time::Duration::seconds(age.as_secs_f64().ceil() as i64));
        self
    }

    /// Keeps it until this time.
    pub fn expires(mut self, time: SystemTime) -> Self {
        const YEAR_9999: Duration = Duration::from_secs(253_402_300_799);
        let since = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        self.0.set_expires(OffsetDateTime::UNIX_EPOCH + since.min(YEAR_9999));
        self
    }

    /// Sends it only over TLS.
    pub fn secure(mut self, on: bool) -> Self {
        self.0.set_secure(on);
        self
    }

    /// Hides it from scripts.
    pub fn http_only(mut self, on: bool) -> Self {
        self.0.set_http_only(on);
        self
    }

    /// Says when it goes with requests from other sites.
    pub fn same_site(mut self, rule: SameSite) -> Self {
        self.0.set_same_site(match rule {
            SameSite::Strict => cookie::SameSite::Strict,
            SameSite::Lax => cookie::SameSite::Lax,
            SameSite::None => cookie::SameSite::None,
        });
        self
    }

    /// Keeps a separate one for each site that embeds this one. This makes it `Secure`.
    pub fn partitioned(mut self, on: bool) -> Self {
        self.0.set_partitioned(on);
        self
    }

    pub(super) fn name(&self) -> &str {
        self.0.name()
    }

    #[cfg(feature = "web-secret-cookies")]
    pub(super) fn value(&self) -> &str {
        self.0.value()
    }

    pub(super) fn with_name(mut self, name: String) -> Self {
        self.0.set_name(name);
        self
    }

    pub(super) fn with_value(mut self, value: String) -> Self {
        self.0.set_value(value);
        self
    }

    pub(super) fn has_max_age(&self) -> bool {
        self.0.max_age().is_some()
    }

    pub(super) fn is_secure(&self) -> Option<bool> {
        self.0.secure()
    }

    pub(super) fn header(mut self) -> Result<String, InvalidMessage> {
        let attributes = [self.0.path(), self.0.domain()];
        if self.name().is_empty() || attributes.iter().flatten().any(|text| text.contains(';')) {
            return Err(InvalidMessage::HeaderValue("set-cookie".into()));
        }
        if self.0.same_site() == Some(cookie::SameSite::None) {
            self.0.set_secure(true);
        }
        Ok(self.0.encoded().to_string())
    }
}

impl fmt::Debug for Cookie {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cookie").field("name", &self.name()).finish_non_exhaustive()
    }
}

pub(super) fn sent_with(request: &Request) -> impl Iterator<Item = (String, String)> {
    let pairs = request.headers().get_all("cookie").flat_map(|line| line.split(|&b| b == b';'));
    pairs.filter_map(|pair| {
        let pair = str::from_utf8(pair).ok()?;
        let parsed = cookie::Cookie::parse_encoded(pair).or_else(|_| cookie::Cookie::parse(pair));
        let parsed = parsed.ok()?;
        // Quotes that were percent-encoded belong to the value.
        let is_quoted = pair.trim_end().ends_with('"');
        let value = if is_quoted { parsed.value_trimmed() } else { parsed.value() };
        Some((parsed.name().into(), value.into()))
    })
}
