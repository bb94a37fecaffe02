//! Cookies that a client cannot forge, or read either.

use std::fmt;
use std::sync::Arc;

use cookie::{CookieJar, Key};

use super::{Cookie, Request, SetupError};

const MIN_SECRET_BYTES: usize = 32;
/// How many cookies of one name are tried. A browser sends one for each path and domain.
const MAX_TRIED: usize = 8;

/// Signs cookies (HMAC-SHA256) or encrypts them (AES-256-GCM). Either way a value holds only under
/// the name that it was made for. A client can still send an old value again, whatever its
/// `max_age`, so put any expiry in the value.
///
/// ```
/// use netcore_http::web::{Cookie, CookieKey, Response, WebServer};
///
/// # let secret = [7; 32];
/// let server = WebServer::new()
///     .state(CookieKey::new(secret)?)
///     .post("/login", async |req| {
///         Response::ok().with_cookie(Cookie::new("user", "ada").signed(req.state()))
///     })
///     .get("/me", async |req| req.signed_cookie("user", req.state()));
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct CookieKey(Arc<[Key]>);

impl CookieKey {
    /// The key for `secret`, which must be random: `openssl rand -base64 32` makes one.
    ///
    /// # Errors
    /// If it is shorter than 32 bytes.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, SetupError> {
        match secret.as_ref().len() {
            MIN_SECRET_BYTES.. => Ok(Self([Key::derive_from(secret.as_ref())].into())),
            len => Err(SetupError::setting(
                "CookieKey",
                format!("the secret has {len} bytes, and needs {MIN_SECRET_BYTES}"),
            )),
        }
    }

    /// Also reads the cookies that were made with `previous`, while a secret is being replaced.
    pub fn or_previous(self, previous: Self) -> Self {
        Self([&*self.0, &*previous.0].concat().into())
    }

    /// The newest first. The `cookie` crate signs a value alone, so each name has its own key.
    fn for_name(&self, name: &str) -> impl Iterator<Item = Key> {
        self.0.iter().map(move |key| Key::derive_from(&[key.master(), name.as_bytes()].concat()))
    }

    fn seal(&self, cookie: Cookie, add: impl FnOnce(&mut CookieJar, &Key, Plain)) -> Cookie {
        let (mut jar, name) = (CookieJar::new(), cookie.name());
        let key = self.for_name(name).next().expect("there is a key");
        add(&mut jar, &key, Plain::new(name.to_owned(), cookie.value().to_owned()));
        let sealed = jar.get(name).expect("it was just added").value().to_owned();
        cookie.with_value(sealed)
    }

    pub(super) fn open(
        &self,
        request: &Request,
        name: &str,
        check: impl Fn(&CookieJar, &Key, Plain) -> Option<Plain>,
    ) -> Option<String> {
        let jar = CookieJar::new();
        request.cookies().filter(|(own, _)| own == name).take(MAX_TRIED).find_map(|sent| {
            let opened = self.for_name(name).find_map(|key| check(&jar, &key, sent.clone().into()));
            opened.map(|cookie| cookie.value().to_owned())
        })
    }
}

type Plain = cookie::Cookie<'static>;

impl fmt::Debug for CookieKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CookieKey").finish_non_exhaustive()
    }
}

/// # Secrets
impl Cookie {
    /// Signs the value, which the client can then read but not change.
    pub fn signed(self, key: &CookieKey) -> Self {
        key.seal(self, |jar, key, cookie| jar.signed_mut(key).add(cookie))
    }

    /// Encrypts the value, which the client can then neither read nor change.
    pub fn encrypted(self, key: &CookieKey) -> Self {
        key.seal(self, |jar, key, cookie| jar.private_mut(key).add(cookie))
    }
}
