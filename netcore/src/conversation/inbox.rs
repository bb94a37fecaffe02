//! What has come for a conversation, in order.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use crate::error::Error;
use crate::message::Message;

/// How many user events and errors wait for a conversation that is not reading. A hold bounds
/// messages, but does not stop these.
const MOST_NOTICES: usize = 64;

pub(super) enum Item<T> {
    Message(T),
    User(Message),
    Error(Error),
}

pub(super) struct Inbox<T> {
    /// A message that came to an empty inbox, as nearly all do.
    first: Cell<Option<T>>,
    rest: RefCell<VecDeque<Item<T>>>,
}

impl<T> Inbox<T> {
    pub(super) fn new() -> Self {
        Self { first: Cell::new(None), rest: RefCell::default() }
    }

    /// For an inbox that is known to be empty.
    #[inline]
    pub(super) fn put_first(&self, message: T) {
        self.first.set(Some(message));
    }

    #[inline]
    pub(super) fn take_first(&self) -> Option<T> {
        self.first.take()
    }

    fn has_first(&self) -> bool {
        let first = self.first.take();
        let is_there = first.is_some();
        self.first.set(first);
        is_there
    }

    pub(super) fn is_empty(&self) -> bool {
        !self.has_first() && self.rest.borrow().is_empty()
    }

    pub(super) fn has_room_for_notice(&self) -> bool {
        let rest = self.rest.borrow();
        let mut notices = rest.iter().filter(|item| !matches!(item, Item::Message(_)));
        notices.nth(MOST_NOTICES - 1).is_none()
    }

    pub(super) fn push(&self, item: Item<T>) {
        match item {
            Item::Message(message) if self.is_empty() => self.put_first(message),
            item => self.rest.borrow_mut().push_back(item),
        }
    }

    pub(super) fn pop(&self) -> Option<Item<T>> {
        self.take_first().map(Item::Message).or_else(|| self.rest.borrow_mut().pop_front())
    }

    /// The first error, unless a message came before it.
    pub(super) fn take_error(&self) -> Option<Error> {
        let mut rest = self.rest.borrow_mut();
        let at = rest.iter().position(|item| !matches!(item, Item::User(_)))?;
        let Item::Error(error) = &rest[at] else { return None };
        let error = (!self.has_first()).then(|| error.clone())?;
        rest.remove(at);
        Some(error)
    }
}
