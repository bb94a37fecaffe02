//! A large file as slices, each of which is in memory by the time that it is sent.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::Stream;
use netcore::FileRegion;
use netcore::task::{JoinHandle, blocking};

use super::disk;
use crate::web::Result;

const SLICE: u64 = 1 << 20;

pub(super) struct Sliced {
    rest: FileRegion,
    loading: Option<JoinHandle<io::Result<FileRegion>>>,
}

impl Sliced {
    pub(super) fn new(region: FileRegion) -> Self {
        Self { rest: region, loading: None }
    }
}

impl Stream for Sliced {
    type Item = Result<FileRegion>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Self { rest, loading } = self.get_mut();
        let job = match loading {
            Some(job) => job,
            None if rest.is_empty() => return Poll::Ready(None),
            None => {
                let slice = rest.split_to(SLICE);
                if disk::is_cached(&slice) {
                    return Poll::Ready(Some(Ok(slice)));
                }
                loading.insert(blocking(move || disk::load(&slice).map(|()| slice)))
            }
        };
        let loaded = ready!(Pin::new(job).poll(cx));
        *loading = None;
        Poll::Ready(Some(Ok(loaded??)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.rest.len().div_ceil(SLICE) as usize + usize::from(self.loading.is_some());
        (left, Some(left))
    }
}
