//! What all views of one request share.

use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use netcore::Channel;

use super::{Inbox, RequestError};
use crate::RequestHead;
use crate::web::dispatch::Site;
#[cfg(feature = "web-service")]
use crate::web::proxies::Forwarded;
use crate::web::routing::{Captures, NormalPath, Table};
use crate::web::{Application, Response};

/// A request header that the response depends on.
#[derive(Clone, Copy)]
pub(in crate::web) enum Vary {
    Accept,
    Language,
    Encoding,
    Cookie,
}

const VARY_NAMES: [&str; 4] = ["Accept", "Accept-Language", "Accept-Encoding", "Cookie"];

/// What became of a path that was not sent in its normal form.
enum Rewrite {
    Normal(NormalPath, Option<String>),
    Refused(RequestError),
}

/// What few requests have. It is apart, so that the others do not pay for it.
#[derive(Default)]
struct Rare {
    aliases: OnceCell<Box<[NormalPath]>>,
    #[cfg(feature = "web-service")]
    forwarded: OnceCell<Forwarded>,
    #[cfg(feature = "tower")]
    relay: OnceCell<Box<Relay>>,
    /// Which of the relays handlers read, from 1.
    #[cfg(feature = "tower")]
    body_depth: Cell<usize>,
}

/// The body as a tower layer has passed it on, and as any later call of a layer has.
#[cfg(feature = "tower")]
struct Relay {
    inbox: RefCell<Inbox>,
    next: OnceCell<Box<Relay>>,
}

pub(in crate::web) struct Exchange {
    application: Rc<Application>,
    pub(in crate::web) head: RequestHead,
    pub(in crate::web) channel: Option<Channel>,
    pub(in crate::web) inbox: RefCell<Inbox>,
    /// The number of its route, once it has got there.
    route: Cell<Option<u32>>,
    rare: OnceCell<Box<Rare>>,
    pub(super) extensions: RefCell<Vec<Box<dyn Any>>>,
    rewrite: Option<Box<Rewrite>>,
    varies: Cell<u8>,
    /// It has not gone straight to its route, so the application's code may have run for it.
    pub(in crate::web) has_detoured: Cell<bool>,
}

impl Exchange {
    #[inline]
    pub(in crate::web) fn new(
        application: Rc<Application>,
        head: RequestHead,
        inbox: Inbox,
        channel: Option<Channel>,
    ) -> Self {
        Self {
            rewrite: rewrite_if_needed(&application.0, &head),
            application,
            head,
            channel,
            inbox: RefCell::new(inbox),
            route: Cell::new(None),
            rare: OnceCell::new(),
            extensions: RefCell::default(),
            varies: Cell::new(0),
            has_detoured: Cell::new(false),
        }
    }

    /// Lets go of all that the application may expect to end with the request, and returns the
    /// channel.
    #[inline]
    pub(in crate::web) fn end(&mut self) -> Option<Channel> {
        *self.inbox.get_mut() = Inbox::Streamed;
        self.extensions.get_mut().clear();
        self.rare.take();
        self.channel.take()
    }

    /// Makes one that has [ended](Self::end) that of another request.
    #[inline]
    pub(in crate::web) fn renew(&mut self, new: RequestHead, body: Inbox, of: Channel) {
        let Self {
            application,
            head,
            channel,
            inbox,
            route,
            rewrite,
            varies,
            has_detoured,
            rare: _,
            extensions: _,
        } = self;
        *rewrite = rewrite_if_needed(&application.0, &new);
        (*head, *channel, *inbox.get_mut()) = (new, Some(of), body);
        (*route.get_mut(), *varies.get_mut(), *has_detoured.get_mut()) = (None, 0, false);
    }

    #[inline]
    pub(in crate::web) fn site(&self) -> &Site {
        &self.application.0
    }

    #[inline]
    pub(in crate::web) fn normal(&self) -> Option<&NormalPath> {
        match self.rewrite.as_deref()? {
            Rewrite::Normal(path, _) => Some(path),
            Rewrite::Refused(_) => None,
        }
    }

    /// The path that patterns are matched against.
    #[inline]
    pub(in crate::web) fn key(&self) -> &str {
        self.normal().map_or_else(|| self.head.path(), |normal| &normal.key)
    }

    #[inline]
    pub(in crate::web) fn path_fault(&self) -> Option<&RequestError> {
        match self.rewrite.as_deref()? {
            Rewrite::Refused(fault) => Some(fault),
            Rewrite::Normal(..) => None,
        }
    }

    pub(in crate::web) fn set_aliases(&self, aliases: Box<[NormalPath]>) {
        self.rare.get_or_init(Box::default).aliases.get_or_init(|| aliases);
    }

    fn aliases(&self) -> Option<&[NormalPath]> {
        Some(self.rare.get()?.aliases.get()?)
    }

    /// What a trusted proxy says of the request, which `read` finds out once.
    #[cfg(feature = "web-service")]
    pub(in crate::web) fn forwarded(&self, read: impl FnOnce() -> Forwarded) -> &Forwarded {
        self.rare.get_or_init(Box::default).forwarded.get_or_init(read)
    }

    /// What the pattern of an interceptor or of middleware takes from the path, or from an alias.
    #[inline]
    pub(in crate::web) fn capture(&self, pattern: usize) -> Option<Captures> {
        let table = &self.site().table;
        table
            .capture(pattern, self.key())
            .or_else(|| capture_alias(table, pattern, self.aliases()?))
    }

    /// The text that the spans of `captures` are cut from.
    pub(super) fn captured_path(&self, captures: &Captures) -> &str {
        let alias = captures.alias.and_then(|at| self.aliases()?.get(usize::from(at)));
        alias.or(self.normal()).map_or_else(|| self.head.path(), |path| &path.decoded)
    }

    /// The best route, from the one numbered `first` on.
    #[inline(always)]
    pub(in crate::web) fn find_route(&self, first: usize) -> Option<Captures> {
        let method = self.head.method();
        self.site().table.find(self.key(), |at, entry| at >= first && entry.methods.accept(method))
    }

    #[inline]
    pub(in crate::web) fn set_route(&self, route: usize) {
        self.route.set(Some(route as u32));
    }

    /// Those of its route, once it has got there.
    pub(in crate::web) fn route_captures(&self) -> Option<Captures> {
        self.site().table.capture(self.route()?, self.key())
    }

    /// The number of its route, once it has got there.
    pub(in crate::web) fn route(&self) -> Option<usize> {
        Some(self.route.get()? as usize)
    }

    /// The route's own limit, once it has got there.
    pub(super) fn route_max_body_bytes(&self) -> Option<u64> {
        self.site().table.entries[self.route()?].route.max_body_bytes
    }

    /// The limit of a body that is read whole, or as a multipart form.
    pub(in crate::web) fn max_body_bytes(&self) -> u64 {
        self.route_max_body_bytes().unwrap_or(self.site().max_body_bytes)
    }

    /// The extension that was cut off the path.
    pub(in crate::web) fn format_extension(&self) -> Option<&str> {
        match self.rewrite.as_deref()? {
            Rewrite::Normal(_, extension) => extension.as_deref(),
            Rewrite::Refused(_) => None,
        }
    }

    pub(in crate::web) fn vary(&self, header: Vary) {
        self.varies.set(self.varies.get() | 1 << header as u8);
    }

    /// Names in `Vary` what was consulted.
    #[inline]
    pub(in crate::web) fn declare_variance(&self, response: &mut Response) {
        if self.varies.get() != 0 {
            for (bit, name) in VARY_NAMES.iter().enumerate() {
                if self.varies.get() & 1 << bit != 0 {
                    response.vary(name);
                }
            }
        }
    }
}

/// The body that handlers read: the one that arrives, unless a tower layer has wrapped it.
impl Exchange {
    #[inline]
    pub(in crate::web) fn body(&self) -> &RefCell<Inbox> {
        self.body_at(self.body_depth())
    }

    #[inline]
    pub(super) fn body_at(&self, depth: usize) -> &RefCell<Inbox> {
        depth.checked_sub(1).and_then(|at| self.relayed().nth(at)).unwrap_or(&self.inbox)
    }

    #[cfg(not(feature = "tower"))]
    pub(super) fn body_depth(&self) -> usize {
        0
    }

    #[cfg(feature = "tower")]
    #[inline]
    pub(in crate::web) fn body_depth(&self) -> usize {
        self.rare.get().map_or(0, |rare| rare.body_depth.get())
    }

    /// Has later readers read the body that they did at that [depth](Self::body_depth).
    #[cfg(feature = "tower")]
    pub(in crate::web) fn return_to_body(&self, depth: usize) {
        self.rare.get().into_iter().for_each(|rare| rare.body_depth.set(depth));
    }

    #[cfg(not(feature = "tower"))]
    fn relayed(&self) -> std::iter::Empty<&RefCell<Inbox>> {
        std::iter::empty()
    }

    #[cfg(feature = "tower")]
    fn relayed(&self) -> impl Iterator<Item = &RefCell<Inbox>> {
        let first = self.rare.get().and_then(|rare| rare.relay.get());
        std::iter::successors(first, |relay| relay.next.get()).map(|relay| &relay.inbox)
    }

    /// Has later readers read `inbox`.
    #[cfg(feature = "tower")]
    pub(in crate::web) fn relay_body(&self, inbox: Inbox) {
        let mut place = &self.rare.get_or_init(Box::default).relay;
        while let Some(relay) = place.get() {
            place = &relay.next;
        }
        place.get_or_init(|| Box::new(Relay { inbox: inbox.into(), next: OnceCell::new() }));
        self.return_to_body(self.relayed().count());
    }
}

#[cold]
fn capture_alias(table: &Table, pattern: usize, aliases: &[NormalPath]) -> Option<Captures> {
    aliases.iter().zip(0..=u8::MAX).find_map(|(alias, at)| {
        Some(Captures { alias: Some(at), ..table.capture(pattern, &alias.key)? })
    })
}

#[inline]
fn rewrite_if_needed(site: &Site, head: &RequestHead) -> Option<Box<Rewrite>> {
    let may_have_format = site.table.has_format_extensions && head.path().contains('.');
    (may_have_format || !NormalPath::is_normal(head.path())).then(|| rewrite(site, head))
}

#[cold]
fn rewrite(site: &Site, head: &RequestHead) -> Box<Rewrite> {
    let path = match NormalPath::new(head.path(), |folder| site.table.is_file_root(folder)) {
        Ok(path) => path,
        Err(fault) => return Box::new(Rewrite::Refused(fault)),
    };
    let split = path.key.rsplit_once('.').filter(|(stem, extension)| {
        site.table.has_format_extensions
            && !stem.ends_with(['/', '.'])
            && site.negotiation.has_extension(extension)
            && site.table.takes_extension(head.method(), stem, &path.key)
    });
    Box::new(match split {
        Some((stem, extension)) => {
            Rewrite::Normal(NormalPath::from_key(stem.into()), Some(extension.into()))
        }
        None => Rewrite::Normal(path, None),
    })
}
