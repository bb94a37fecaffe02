//! A body on its way from one party to another, on any threads, with a bound on what waits.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Poll, Waker};

use bytes::Bytes;
use netcore::{Error, Result};
use parking_lot::Mutex;

use super::error::ClientFault;
use crate::BodyEnd;

/// The writer is told to stop at this weight, and to go on at half of it.
const FULL: usize = 128 << 10;

/// A small piece may keep a large buffer alive.
fn weight(piece: &Bytes) -> usize {
    piece.len().max(1024)
}

pub(super) enum Piece {
    Data(Bytes),
    End(BodyEnd),
}

#[derive(Default)]
struct State {
    pieces: VecDeque<Bytes>,
    weight: usize,
    flow: Flow,
    end: Option<Result<BodyEnd>>,
    reader: Option<Waker>,
    writer: Option<Waker>,
}

/// What the writer is to do.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Flow {
    #[default]
    Go,
    Stop,
    /// The reader has been dropped.
    Unwanted,
}

pub(super) fn pipe() -> (Writer, Reader) {
    let state = Arc::<Mutex<State>>::default();
    (Writer(state.clone()), Reader(state))
}

pub(super) struct Writer(Arc<Mutex<State>>);

impl Writer {
    pub(super) fn push(&self, piece: Bytes) -> Flow {
        let mut state = self.0.lock();
        if state.flow == Flow::Unwanted || piece.is_empty() {
            return state.flow;
        }
        state.weight += weight(&piece);
        state.pieces.push_back(piece);
        if state.weight >= FULL {
            state.flow = Flow::Stop;
        }
        let (flow, reader) = (state.flow, state.reader.take());
        drop(state);
        reader.into_iter().for_each(Waker::wake);
        flow
    }

    /// `waker` hears from now on when there is room again, and when the reader is dropped.
    pub(super) fn watch(&self, waker: &Waker) -> Flow {
        let mut state = self.0.lock();
        if !state.writer.as_ref().is_some_and(|known| known.will_wake(waker)) {
            state.writer = Some(waker.clone());
        }
        state.flow
    }

    /// The first end counts. The reader gets it after the pieces that wait.
    pub(super) fn end(&self, end: impl FnOnce() -> Result<BodyEnd>) {
        let mut state = self.0.lock();
        state.end.get_or_insert_with(end);
        let (reader, _writer) = (state.reader.take(), state.writer.take());
        drop(state);
        reader.into_iter().for_each(Waker::wake);
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.end(|| Err(Error::from(ClientFault::UnfinishedBody)));
    }
}

pub(super) struct Reader(Arc<Mutex<State>>);

impl Reader {
    /// The end is given again and again.
    pub(super) fn poll(&self, waker: &Waker) -> Poll<Result<Piece>> {
        let mut state = self.0.lock();
        let Some(piece) = state.pieces.pop_front() else {
            if let Some(end) = &state.end {
                return Poll::Ready(end.clone().map(Piece::End));
            }
            state.reader = Some(waker.clone());
            return Poll::Pending;
        };
        state.weight -= weight(&piece);
        if state.flow == Flow::Stop && state.weight <= FULL / 2 {
            state.flow = Flow::Go;
            let writer = state.writer.clone();
            drop(state);
            writer.into_iter().for_each(Waker::wake);
        }
        Poll::Ready(Ok(Piece::Data(piece)))
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        let mut state = self.0.lock();
        state.flow = Flow::Unwanted;
        let (writer, _unread) = (state.writer.take(), std::mem::take(&mut state.pieces));
        drop(state);
        writer.into_iter().for_each(Waker::wake);
    }
}
