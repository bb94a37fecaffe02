//! What stands in for a tokio runtime without the feature `tokio`: nothing, at no cost.

use std::convert::Infallible;
use std::io;
use std::marker::PhantomData;

pub(crate) type Inside<'a> = Option<PhantomData<&'a Infallible>>;

pub(super) fn enter_here() -> Inside<'static> {
    None
}

pub(crate) fn carry(job: impl FnOnce() + Send) -> impl FnOnce() + Send {
    job
}

pub(super) struct Host;

impl Host {
    pub(super) fn choose() -> io::Result<Self> {
        Ok(Self)
    }

    pub(super) fn enter(&self) -> Inside<'_> {
        None
    }

    pub(super) fn outlive(&self, _refuge: &mut Inside<'static>) {}
}
