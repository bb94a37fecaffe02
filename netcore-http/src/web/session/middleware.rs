//! Loading a session when it is asked for, and saving it before the response goes out.

use std::cell::{OnceCell, RefCell};
use std::fmt;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::store::{AnyStore, Operation};
use super::values::State;
use super::{MemoryStore, Session, SessionError, SessionStore};
use crate::web::error::Misuse;
use crate::web::request::Vary;
use crate::web::{
    Cookie, Error, IntoResponse, Middleware, Next, Request, Response, Result, SameSite, SetupError,
};

/// Browsers keep no cookie for longer.
pub(super) const MAX_EXPIRY: Duration = Duration::from_secs(400 * 24 * 60 * 60);
const ID_BYTES: usize = 32;
/// Each costs a look in the store.
const MAX_IDS: usize = 8;

/// The middleware behind [`Request::session`]. A request that does not ask for its session never
/// touches the store.
///
/// Ids are 256 random bits, and one that the store does not know is never adopted.
///
/// ```
/// use netcore_http::web::{Sessions, WebServer};
///
/// let server = WebServer::new().wrap(Sessions::new()).get("/visits", async |req| {
///     let session = req.session().await?;
///     let visits = session.get::<u64>("visits").unwrap_or(0) + 1;
///     session.insert("visits", visits)?;
///     Ok(visits.to_string())
/// });
/// ```
#[derive(Clone)]
#[must_use]
pub struct Sessions(Arc<Settings>);

#[derive(Clone)]
struct Settings {
    store: Arc<dyn AnyStore>,
    cookie: Cookie,
    expiry: Duration,
    max_bytes: usize,
}

/// The request's extension.
struct Lazy {
    settings: Arc<Settings>,
    session: OnceCell<Session>,
}

impl Default for Sessions {
    fn default() -> Self {
        Self(Arc::new(Settings {
            store: Arc::new(MemoryStore::default()),
            cookie: Cookie::new("session", "").http_only(true).same_site(SameSite::Lax),
            expiry: Duration::from_secs(24 * 60 * 60),
            max_bytes: 64 << 10,
        }))
    }
}

impl Sessions {
    /// Sessions in a [`MemoryStore`] of 64 MiB.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps them in `store`.
    pub fn store(mut self, store: impl SessionStore) -> Self {
        Arc::make_mut(&mut self.0).store = Arc::new(store);
        self
    }

    /// How long a session lasts after its last use. The default is a day.
    pub fn expiry(mut self, idle: Duration) -> Self {
        Arc::make_mut(&mut self.0).expiry = idle.min(MAX_EXPIRY);
        self
    }

    /// The most that one session's record may have. The default is 64 KiB.
    pub fn max_bytes(mut self, bytes: usize) -> Self {
        Arc::make_mut(&mut self.0).max_bytes = bytes;
        self
    }

    /// The cookie's name. The default is `session`.
    pub fn cookie_name(self, name: &str) -> Self {
        self.cookie(|cookie| cookie.with_name(name.into()))
    }

    /// Changes the cookie's attributes. By default it is `HttpOnly` and `SameSite=Lax`, for the
    /// path `/`, `Secure` if the request came over TLS, and kept until the browser closes. One
    /// with a [`max_age`](Cookie::max_age) is sent again whenever its session is used.
    pub fn cookie(mut self, change: impl FnOnce(Cookie) -> Cookie) -> Self {
        let settings = Arc::make_mut(&mut self.0);
        settings.cookie = change(settings.cookie.clone());
        self
    }
}

impl Settings {
    /// The same cookie again, if the browser would otherwise drop it while it is in use.
    async fn prolonged(&self, id: Option<&str>) -> Option<Cookie> {
        let id = id.filter(|_| self.cookie.has_max_age())?;
        // Sending an id that is gone would undo a login that another request has made meanwhile.
        self.store.apply(Operation::Load, id, self.expiry).await.ok()??;
        Some(self.cookie.clone().with_value(id.into()))
    }

    /// Stores what has changed, and returns the cookie that says so.
    async fn save(&self, state: State) -> Result<Option<Cookie>> {
        let apply = async |operation, id: &str| self.store.apply(operation, id, self.expiry).await;
        let record = (state.changed || state.renews).then(|| state.encode());
        if record.as_ref().is_some_and(|record| record.len() > self.max_bytes) {
            return Err(SessionError::TooLarge(self.max_bytes).into());
        }
        let id = match (&state.id, record) {
            (_, _) if state.values.is_empty() => None,
            (id, None) => return Ok(self.prolonged(id.as_deref()).await),
            (Some(id), Some(record)) if !state.renews => {
                apply(Operation::Update(record), id).await?;
                return Ok(self.prolonged(Some(id)).await);
            }
            (_, Some(record)) => {
                let mut random = [0; ID_BYTES];
                if !netcore::__private::fill_if_simulated(&mut random) {
                    getrandom::fill(&mut random).map_err(Error::other)?;
                }
                let id = URL_SAFE_NO_PAD.encode(random);
                apply(Operation::Create(record), &id).await?;
                Some(id)
            }
        };
        if let Some(old) = &state.id {
            apply(Operation::Delete, old).await?;
        }
        let cookie = self.cookie.clone();
        Ok(match id {
            Some(id) => Some(cookie.with_value(id)),
            None => {
                state.id.map(|_| cookie.max_age(Duration::ZERO).expires(SystemTime::UNIX_EPOCH))
            }
        })
    }
}

impl Middleware for Sessions {
    async fn handle(&self, request: Request, next: Next<'_>) -> Response {
        let lazy = Rc::new(Lazy { settings: self.0.clone(), session: OnceCell::new() });
        request.set_extension(lazy.clone());
        let response = next.run(request.share()).await;
        // What a handler had changed before it broke down is not kept.
        let Some(session) = lazy.session.get().filter(|_| !response.has_failed()) else {
            return response;
        };
        let state = std::mem::take(&mut *session.0.borrow_mut());
        // Later stages, and a streamed body, can still read it.
        session.0.borrow_mut().values.clone_from(&state.values);
        match self.0.save(state).await {
            Ok(Some(cookie)) => {
                let secure = cookie.is_secure().unwrap_or_else(|| request.is_secure());
                response.with_cookie(cookie.secure(secure))
            }
            Ok(None) => response,
            Err(error) => error.into_response(),
        }
    }

    fn check(&self) -> Result<(), SetupError> {
        self.0
            .cookie
            .clone()
            .header()
            .map(drop)
            .map_err(|cause| SetupError::setting("session cookie", cause))
    }
}

pub(in crate::web) async fn load(request: &Request) -> Result<Session> {
    let missing = || Error::from(Misuse::NoSessions);
    let lazy = request.extension::<Rc<Lazy>>().ok_or_else(missing)?;
    if let Some(session) = lazy.session.get() {
        return Ok(session.clone());
    }
    request.exchange.vary(Vary::Cookie);
    let Settings { store, cookie, expiry, .. } = &*lazy.settings;
    let is_id = |id: &String| URL_SAFE_NO_PAD.decode(id).is_ok_and(|own| own.len() == ID_BYTES);
    let mut state = State::default();
    // A parent domain, another path or another port may have set a cookie of the same name.
    let named = request.cookies().filter(|(name, _)| name == cookie.name()).map(|(_, id)| id);
    for id in named.filter(is_id).take(MAX_IDS) {
        if let Some(record) = store.apply(Operation::Load, &id, *expiry).await? {
            state = State::decode(id, &record)?;
        }
        if state.id.is_some() {
            break;
        }
    }
    Ok(lazy.session.get_or_init(|| Session(Rc::new(RefCell::new(state)))).clone())
}

impl fmt::Debug for Sessions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sessions").field("expiry", &self.0.expiry).finish_non_exhaustive()
    }
}
