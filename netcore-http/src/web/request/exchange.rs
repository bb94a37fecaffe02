//! What all views of one request share.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

use netcore::Channel;

use super::{Inbox, RequestError};
use crate::RequestHead;
use crate::web::dispatch::Site;
use crate::web::routing::NormalPath;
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

pub(in crate::web) struct Exchange {
    application: Rc<Application>,
    pub(in crate::web) head: RequestHead,
    pub(in crate::web) channel: Option<Channel>,
    pub(in crate::web) inbox: RefCell<Inbox>,
    /// The route's own, once the route is known.
    pub(in crate::web) max_body_bytes: Cell<Option<u64>>,
    pub(super) extensions: RefCell<Vec<Box<dyn Any>>>,
    rewrite: Option<Box<Rewrite>>,
    path_len: usize,
    varies: Cell<u8>,
}

impl Exchange {
    #[inline]
    pub(in crate::web) fn new(
        application: Rc<Application>,
        head: RequestHead,
        inbox: Inbox,
        channel: Option<Channel>,
    ) -> Rc<Self> {
        let (site, path) = (&*application.0, head.path());
        let may_have_format = site.table.has_format_extensions && path.contains('.');
        let is_final = NormalPath::is_normal(path) && !may_have_format;
        Rc::new(Self {
            rewrite: (!is_final).then(|| rewrite(site, &head)),
            path_len: path.len(),
            application,
            head,
            channel,
            inbox: RefCell::new(inbox),
            max_body_bytes: Cell::new(None),
            extensions: RefCell::default(),
            varies: Cell::new(0),
        })
    }

    #[inline]
    pub(in crate::web) fn site(&self) -> &Site {
        &self.application.0
    }

    #[inline]
    pub(super) fn normal(&self) -> Option<&NormalPath> {
        match self.rewrite.as_deref()? {
            Rewrite::Normal(path, _) => Some(path),
            Rewrite::Refused(_) => None,
        }
    }

    /// The path that patterns are matched against.
    #[inline]
    pub(in crate::web) fn key(&self) -> &str {
        self.normal().map_or_else(|| &self.head.target()[..self.path_len], |normal| &normal.key)
    }

    #[inline]
    pub(in crate::web) fn path_fault(&self) -> Option<&RequestError> {
        match self.rewrite.as_deref()? {
            Rewrite::Refused(fault) => Some(fault),
            Rewrite::Normal(..) => None,
        }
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
