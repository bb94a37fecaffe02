//! Setting cookies.

use super::Response;
use crate::web::Cookie;

/// # Cookies
impl Response {
    /// Adds a `Set-Cookie`.
    pub fn with_cookie(mut self, cookie: Cookie) -> Self {
        self.set_cookie(cookie);
        self
    }

    /// Adds a `Set-Cookie`.
    pub fn set_cookie(&mut self, cookie: Cookie) {
        let outcome =
            cookie.header().and_then(|line| self.headers_mut().append("set-cookie", line));
        self.check(outcome);
    }
}
