//! What the head of a request consists of. It is boxed, so that a request is cheap to move, and the
//! box is used again with the memory of its target and its headers.

use std::ops::{Deref, DerefMut};

use http::uri::Scheme;
use http::{Method, Version};

use super::Headers;
use crate::spares::Spares;
use crate::syntax;

const MAX_SPARE_TARGET: usize = 1024;

thread_local!(static SPARES: Spares<Fields> = const { Spares::new() });

#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Fields {
    pub(super) method: Method,
    target: String,
    /// The place of the target's first `?`, or else its end.
    path_len: usize,
    pub(super) scheme: Option<Scheme>,
    pub(super) scheme_source: SchemeSource,
    pub(super) version: Version,
    pub(super) headers: Headers,
}

/// Who has named the scheme. It makes no two heads differ.
#[derive(Clone, Copy, Default, Eq)]
pub(super) enum SchemeSource {
    /// A URL, which says how the request is to be sent.
    #[default]
    Url,
    /// The peer, to say how the request came.
    Peer,
}

impl PartialEq for SchemeSource {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Fields {
    #[inline]
    pub(super) fn target(&self) -> &str {
        &self.target
    }

    /// The path, and the rest of the target from its `?` on.
    #[inline]
    pub(super) fn split_target(&self) -> (&str, &str) {
        self.target.split_at(self.path_len)
    }

    #[inline]
    pub(super) fn set_target(&mut self, text: &str) {
        let query = syntax::has(text.as_bytes(), b'?').then(|| text.find('?')).flatten();
        self.set_split_target(text, query.unwrap_or(text.len()));
    }

    #[inline]
    pub(super) fn set_split_target(&mut self, text: &str, path_len: usize) {
        self.target.clear();
        self.target.push_str(text);
        self.path_len = path_len;
    }

    #[inline(never)]
    fn give_back(mut self: Box<Self>) {
        if self.target.capacity() <= MAX_SPARE_TARGET {
            (self.method, self.scheme) = (Method::GET, None);
            self.headers.clear();
            Spares::keep(&SPARES, self);
        }
    }
}

/// It is empty only while it is dropped.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct BoxedFields(Option<Box<Fields>>);

impl BoxedFields {
    /// `GET` with no scheme and no headers. The target and the version are for the caller to set.
    #[inline]
    pub(super) fn new() -> Self {
        Self(Some(Spares::take(&SPARES)))
    }
}

impl Deref for BoxedFields {
    type Target = Fields;

    #[inline]
    fn deref(&self) -> &Fields {
        self.0.as_ref().expect("it is not being dropped")
    }
}

impl DerefMut for BoxedFields {
    #[inline]
    fn deref_mut(&mut self) -> &mut Fields {
        self.0.as_mut().expect("it is not being dropped")
    }
}

impl Drop for BoxedFields {
    #[inline]
    fn drop(&mut self) {
        if let Some(fields) = self.0.take() {
            fields.give_back();
        }
    }
}
