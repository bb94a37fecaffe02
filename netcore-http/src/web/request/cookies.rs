//! A request's cookies, and the session that one of them names.

use super::Request;
#[cfg(feature = "web-secret-cookies")]
use crate::web::CookieKey;
use crate::web::{Result, Session, cookies, session};

/// # Cookies
impl Request {
    /// The name and the decoded value of each cookie. Malformed ones are left out.
    pub fn cookies(&self) -> impl Iterator<Item = (String, String)> {
        cookies::sent_with(self)
    }

    /// The value of the first cookie called `name`.
    pub fn cookie(&self, name: &str) -> Option<String> {
        self.cookies().find(|(own, _)| own == name).map(|(_, value)| value)
    }
}

impl Request {
    /// The client's session, which is empty if it has none.
    ///
    /// # Errors
    /// 503 if the store is down, and 500 if the request has not passed through [`Sessions`](crate::web::Sessions).
    pub async fn session(&self) -> Result<Session> {
        session::load(self).await
    }
}

/// # Signed and encrypted cookies
#[cfg(feature = "web-secret-cookies")]
impl Request {
    /// The value of the cookie `name`, if it was [signed](crate::web::Cookie::signed) with `key`.
    pub fn signed_cookie(&self, name: &str, key: &CookieKey) -> Option<String> {
        key.open(self, name, |jar, key, cookie| jar.signed(key).verify(cookie))
    }

    /// The value of the cookie `name`, if it was [encrypted](crate::web::Cookie::encrypted) with `key`.
    pub fn encrypted_cookie(&self, name: &str, key: &CookieKey) -> Option<String> {
        key.open(self, name, |jar, key, cookie| jar.private(key).decrypt(cookie))
    }
}
