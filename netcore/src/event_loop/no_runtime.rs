//! What stands in for a tokio runtime without the feature `tokio`: nothing, at no cost.

use std::convert::Infallible;
use std::io;
use std::marker::PhantomData;
use std::sync::Arc;

use super::Engine;

pub(crate) type Inside<'a> = Option<PhantomData<&'a Infallible>>;

pub(super) fn enter_here() -> Inside<'static> {
    None
}

pub(crate) fn unbudgeted<R>(work: impl FnOnce() -> R) -> R {
    work()
}

pub(crate) fn carry(job: impl FnOnce() + Send) -> impl FnOnce() + Send {
    job
}

pub(crate) fn is_driving() -> bool {
    false
}

pub(super) struct Host;

impl Host {
    pub(super) fn choose(loops: usize, _driven_by_loops: bool) -> io::Result<Vec<Arc<Self>>> {
        Ok((0..loops).map(|_| Arc::new(Self)).collect())
    }

    pub(super) fn drive(&self, _: &mut Engine) -> Option<io::Result<()>> {
        None
    }

    pub(super) fn enter(&self) -> Inside<'_> {
        None
    }

    pub(super) fn outlive(&self, _refuge: &mut Inside<'static>) {}
}
