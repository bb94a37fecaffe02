//! What the channels of one loop share of an application.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};
use std::sync::Arc;

use netcore::Channel;

use super::{Application, Site};
use crate::RequestHead;
use crate::web::request::{Exchange, Inbox};

pub(super) struct Local {
    /// A handle whose count no other thread touches.
    application: Rc<Application>,
    /// The last exchange that was over at once, for the sake of its memory.
    spare: Cell<Option<Rc<Exchange>>>,
}

impl Local {
    pub(super) fn of(application: &Application) -> Rc<Self> {
        thread_local!(static KNOWN: RefCell<Vec<Weak<Local>>> = const { RefCell::new(Vec::new()) });
        KNOWN.with_borrow_mut(|known| {
            let mut alive = known.iter().filter_map(Weak::upgrade);
            alive.find(|other| Arc::ptr_eq(&other.application.0, &application.0)).unwrap_or_else(
                || {
                    let application = Rc::new(application.clone());
                    let local = Rc::new(Self { application, spare: Cell::new(None) });
                    known.retain(|other| other.strong_count() > 0);
                    known.push(Rc::downgrade(&local));
                    local
                },
            )
        })
    }

    #[inline]
    pub(super) fn site(&self) -> &Site {
        &self.application.0
    }

    #[inline]
    pub(super) fn begin(&self, head: RequestHead, inbox: Inbox, channel: Channel) -> Rc<Exchange> {
        if let Some(mut spare) = self.spare.take()
            && let Some(exchange) = Rc::get_mut(&mut spare)
        {
            exchange.renew(head, inbox, channel);
            return spare;
        }
        Rc::new(Exchange::new(self.application.clone(), head, inbox, Some(channel)))
    }

    /// Keeps an exchange that is over, if nothing else holds it, and returns its channel.
    #[inline]
    pub(super) fn end(&self, mut exchange: Rc<Exchange>) -> Option<Channel> {
        let channel = Rc::get_mut(&mut exchange)?.end();
        self.spare.set(Some(exchange));
        channel
    }
}
