//! The client's handle, and the pool that it has on each loop.

use std::cell::RefCell;
use std::fmt;
use std::sync::{Arc, Weak};

use http::Method;
use netcore::{EventLoop, EventLoopGroup, Result};
use parking_lot::Mutex;

use super::builder::ClientBuilder;
use super::call::Call;
use super::connections::Pool;
use super::location::IntoUrl;
use super::settings::Settings;
use crate::RequestHead;

/// Makes HTTP calls over connections that it keeps. A clone is another handle to it.
///
/// ```no_run
/// use netcore_http::client::Client;
///
/// let client = Client::new();
/// let text = client.get("http://localhost:8080/").send().wait()?.text().wait()?; // or `.await`
/// # Ok::<(), netcore::Error>(())
/// ```
///
/// A call that is made on an event loop uses connections of that loop, so nothing crosses a thread.
/// From any other thread or runtime it goes through a loop of the client's own. When the last
/// handle is dropped, connections close as soon as the bodies that they carry have arrived.
#[derive(Clone)]
#[doc(alias = "HttpClient")]
pub struct Client(Arc<Shared>);

struct Shared {
    settings: Arc<Settings>,
    pools: Mutex<Vec<Arc<Pool>>>,
    /// For threads that run no loop.
    loops: Mutex<Option<EventLoopGroup>>,
}

impl Client {
    /// A client with the defaults of [`ClientBuilder`], which speaks HTTP/1.1.
    pub fn new() -> Self {
        Self::with(Settings::default(), None)
    }

    /// Starts from the defaults.
    pub fn builder() -> ClientBuilder {
        ClientBuilder::new()
    }

    pub(super) fn with(settings: Settings, loops: Option<EventLoopGroup>) -> Self {
        let (settings, loops) = (Arc::new(settings), Mutex::new(loops));
        let client = Self(Arc::new(Shared { settings, pools: Mutex::default(), loops }));
        // A simulated loop belongs to the host that starts it, which must not be the first caller's.
        if netcore::__private::is_simulated() && client.0.loops.lock().is_none() {
            let _ = client.own_loop();
        }
        client
    }

    /// Begins a call. A user name and a password in `url` become `Basic` credentials.
    pub fn request(&self, method: Method, url: impl IntoUrl) -> Call {
        Call::new(self.clone(), method, url.parse_url())
    }

    /// Begins a call that sends `head` as it is to the origin of `to`, as a proxy does.
    ///
    /// The target is not normalised, only a missing `Host` is added, and the response comes as it
    /// was sent: there are no default headers, redirects, cookies or decompression.
    pub fn forward(&self, to: impl IntoUrl, head: RequestHead) -> Call {
        Call::verbatim(self.clone(), head, to.parse_url())
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.0.settings
    }

    /// The pool of the loop that this thread is running, or else of one of the client's.
    pub(super) fn pool(&self) -> Result<Arc<Pool>> {
        // This spares the loops a lock that they would share.
        thread_local!(static LAST_USED: RefCell<Weak<Pool>> = const { RefCell::new(Weak::new()) });
        let event_loop = EventLoop::current().map_or_else(|| self.own_loop(), Ok)?;
        let is_ours = |pool: &Arc<Pool>| pool.is_for(&self.0.settings, &event_loop);
        let last = LAST_USED.try_with(|last| last.borrow().upgrade()).ok().flatten();
        if let Some(pool) = last.filter(is_ours) {
            return Ok(pool);
        }
        let mut pools = self.0.pools.lock();
        let pool = pools.iter().find(|pool| is_ours(pool)).cloned().unwrap_or_else(|| {
            pools.retain(|pool| !pool.is_spent());
            let pool = Arc::new(Pool::new(self.0.settings.clone(), event_loop.clone()));
            pools.push(pool.clone());
            pool
        });
        let _ = LAST_USED.try_with(|last| last.replace(Arc::downgrade(&pool)));
        Ok(pool)
    }

    fn own_loop(&self) -> Result<EventLoop> {
        let start = || EventLoopGroup::builder().name("http-client").threads(1).build();
        Ok(match &mut *self.0.loops.lock() {
            Some(loops) => loops.next().clone(),
            none => none.insert(start()?).next().clone(),
        })
    }
}

macro_rules! methods {
    ($($name:ident => $method:ident,)*) => {
        impl Client {$(
            #[doc = concat!("Begins a `", stringify!($method), "` [request](Self::request).")]
            pub fn $name(&self, url: impl IntoUrl) -> Call {
                self.request(Method::$method, url)
            }
        )*}
    };
}

methods! {
    get => GET,
    head => HEAD,
    post => POST,
    put => PUT,
    patch => PATCH,
    delete => DELETE,
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.pools.get_mut().iter().for_each(|pool| pool.close());
    }
}

impl Default for Client {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}
