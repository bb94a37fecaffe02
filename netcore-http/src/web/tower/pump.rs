//! Carrying a body that must stay on its loop to a reader on any thread.
//!
//! The pump is a task of its own, so the request's body flows while the response waits for the
//! client, and the other way round. It draws on its source only once the reader has run dry.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use http_body::Frame;
use netcore::task::spawn_local;
use parking_lot::Mutex;
use tracing::Instrument;

use crate::web::Result;

/// How much is drawn at a time. A piece counts as 1 KiB at least.
const BATCH_BYTES: usize = 64 << 10;

/// `None` is the end.
type Item = Option<netcore::Result<Frame<Bytes>>>;

#[derive(Default)]
struct Shared {
    items: VecDeque<Item>,
    /// Set while the reader waits, which is what makes the pump draw.
    reader: Option<Waker>,
    pump: Option<Waker>,
    /// One side has gone.
    is_severed: bool,
}

/// One side of the pump. The other hears when it is dropped.
pub(super) struct Outlet(Arc<Mutex<Shared>>);

/// Pumps `source` up to its end, its trailers or its error.
pub(super) fn start(
    mut source: impl FnMut(&mut Context<'_>) -> Poll<Result<Option<Frame<Bytes>>>> + 'static,
) -> Outlet {
    let shared = Arc::<Mutex<Shared>>::default();
    let inlet = Outlet(shared.clone());
    spawn_local(poll_fn(move |cx| inlet.draw(cx, &mut source)).in_current_span());
    Outlet(shared)
}

impl Outlet {
    fn draw(
        &self,
        cx: &mut Context<'_>,
        mut source: impl FnMut(&mut Context<'_>) -> Poll<Result<Option<Frame<Bytes>>>>,
    ) -> Poll<()> {
        let mut shared = self.0.lock();
        if shared.is_severed {
            return Poll::Ready(());
        }
        shared.pump = Some(cx.waker().clone());
        if shared.reader.is_none() {
            return Poll::Pending;
        }
        drop(shared);
        let (mut batch, mut drawn, mut progress) = (Vec::new(), 0, Poll::Pending);
        while drawn < BATCH_BYTES
            && progress.is_pending()
            && let Poll::Ready(item) = source(cx)
        {
            match item.as_ref().ok().and_then(|frame| frame.as_ref()?.data_ref()) {
                Some(data) => drawn += data.len().max(1024),
                None => progress = Poll::Ready(()),
            }
            batch.push(item.map_err(|error| error.into_cause().into()).transpose());
        }
        let mut shared = self.0.lock();
        let reader = shared.reader.take_if(|_| !batch.is_empty());
        shared.items.extend(batch);
        drop(shared);
        reader.into_iter().for_each(Waker::wake);
        progress
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Item> {
        let mut shared = self.0.lock();
        if let Some(item) = shared.items.pop_front() {
            return Poll::Ready(item);
        } else if shared.is_severed {
            // The loop has stopped.
            return Poll::Ready(Some(Err(netcore::Error::Cancelled)));
        }
        shared.reader = Some(cx.waker().clone());
        let pump = shared.pump.take();
        drop(shared);
        pump.into_iter().for_each(Waker::wake);
        Poll::Pending
    }
}

impl Drop for Outlet {
    fn drop(&mut self) {
        let mut shared = self.0.lock();
        shared.is_severed = true;
        let waiting = [shared.reader.take(), shared.pump.take()];
        drop(shared);
        waiting.into_iter().flatten().for_each(Waker::wake);
    }
}
