//! Sharing the connection among streams: each that has data and window sends one frame in turn.

use std::collections::VecDeque;

use bytes::Bytes;
use netcore::{FileRegion, Promise};
use netcore_http::BodyEnd;
use netcore_http::rules::{Progress, header_fields};

use super::Connection;
use super::stream::Stream;
use crate::wire::MAX_PAYLOAD;
use crate::{ErrorCode, StreamError, StreamId};

pub(super) enum Item {
    Data(Bytes),
    File(FileRegion),
    End(BodyEnd),
    Reset(ErrorCode),
    /// Gives up on the request, unless it has ended.
    Linger,
}

impl Item {
    /// How much of the window it needs.
    pub(super) fn len(&self) -> u64 {
        match self {
            Self::Data(data) => data.len() as u64,
            Self::File(file) => file.len(),
            Self::End(_) | Self::Reset(_) | Self::Linger => 0,
        }
    }

    fn memory(&self) -> usize {
        if let Self::Data(data) = self { data.len() } else { 0 }
    }
}

pub(super) struct Queued {
    pub(super) item: Item,
    pub(super) promise: Promise,
    pub(super) weight: usize,
}

impl From<Item> for Queued {
    fn from(item: Item) -> Self {
        Self { item, promise: Promise::unwatched(), weight: 0 }
    }
}

/// What a stream has yet to send. Most never have any, and then there is nothing to drop.
#[derive(Default)]
pub(super) struct Queue(Option<VecDeque<Queued>>);

impl Queue {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.as_ref().is_none_or(VecDeque::is_empty)
    }

    #[inline]
    pub(super) fn items(&mut self) -> &mut VecDeque<Queued> {
        self.0.get_or_insert_default()
    }
}

impl Stream {
    /// Gives the stream a turn if it can use one.
    pub(super) fn schedule(&mut self, id: StreamId, ready: &mut VecDeque<StreamId>) {
        if !self.scheduled && !self.queue.is_empty() && self.send_window > 0 {
            self.scheduled = true;
            ready.push_back(id);
        }
    }
}

impl Connection {
    /// The longest body that can leave now in one frame, whatever its stream's window. It is
    /// negative if others are waiting.
    #[inline]
    pub(super) fn most_at_once(&self) -> i64 {
        let is_free = self.ready.is_empty() && self.output.has_room();
        if is_free { self.send_window.min(MAX_PAYLOAD as i64) } else { -1 }
    }

    /// Sends a whole body as the stream's last frame, if it fits and nobody is waiting.
    pub(super) fn send_at_once(&mut self, id: StreamId, body: &Bytes) -> bool {
        let (length, most) = (body.len() as i64, self.most_at_once());
        let Some(stream) = self.streams.get(id).filter(|s| length <= most.min(s.send_window))
        else {
            return false;
        };
        stream.outbound.finish();
        self.send_window -= length;
        self.output.data(id.get(), body, true);
        true
    }

    pub(super) fn enqueue(&mut self, id: StreamId, queued: Queued) {
        let Some(stream) = self.streams.get(id) else { return };
        if stream.queue.is_empty() {
            stream.active_at = self.now;
        }
        stream.queued_bytes += queued.item.memory();
        stream.queue.items().push_back(queued);
        self.advance(id, false);
    }

    /// Resets the stream once what it has queued is sent, unless it has closed by then.
    #[inline]
    pub(crate) fn reset_after_sending(&mut self, id: StreamId, code: ErrorCode) {
        self.enqueue(id, Item::Reset(code).into());
    }

    /// Fills the output's room with data. Returns whether more could be sent.
    pub(crate) fn send_queued(&mut self) -> bool {
        while self.send_window > 0
            && self.output.has_room()
            && let Some(id) = self.ready.pop_front()
        {
            self.send_one_frame(id);
        }
        self.send_window > 0 && !self.ready.is_empty()
    }

    fn send_one_frame(&mut self, id: StreamId) {
        let Some(stream) = self.streams.get(id) else { return };
        stream.scheduled = false;
        // New settings may have closed the window since the stream was given its turn.
        let Ok(most @ 1..) =
            usize::try_from(stream.send_window.min(self.send_window).min(MAX_PAYLOAD as i64))
        else {
            return;
        };
        let is_last = matches!(stream.queue.items().get(1), Some(Queued { item: Item::End(end), .. }) if end.trailers().is_none());
        let Some(Queued { item, .. }) = stream.queue.items().front_mut() else { return };
        let length = item.len().min(most as u64) as usize;
        let ends_stream = is_last && item.len() == length as u64;
        match item {
            Item::Data(data) => {
                stream.queued_bytes -= length;
                self.output.data(id.get(), &data.split_to(length), ends_stream);
            }
            Item::File(file) => {
                if let Err(error) = self.output.file(id.get(), file, length, ends_stream) {
                    tracing::warn!(%error, "resetting an HTTP/2 stream whose file cannot be read");
                    let reason = "its file cannot be read";
                    return self.abandon(StreamError::ours(id, ErrorCode::INTERNAL_ERROR, reason));
                }
            }
            _ => return,
        }
        stream.send_window -= length as i64;
        self.send_window -= length as i64;
        (stream.active_at, self.progress_at) = (self.now, self.now);
        self.advance(id, ends_stream);
    }

    /// Deals with all at the front of the queue that needs no window. `end_is_sent` says that the
    /// last frame of data has ended the stream already.
    fn advance(&mut self, id: StreamId, end_is_sent: bool) {
        while let Some(stream) = self.streams.get(id) {
            let Some(Queued { item, promise, weight }) =
                stream.queue.items().pop_front_if(|queued| queued.item.len() == 0)
            else {
                stream.schedule(id, &mut self.ready);
                return self.close_if_complete(id);
            };
            let is_complete =
                stream.inbound == Progress::Ended && stream.outbound.progress() == Progress::Ended;
            match item {
                Item::End(end) => match end.trailers() {
                    Some(trailers) => self.output.headers(id.get(), true, |out| {
                        header_fields(trailers, |field| {
                            self.encoder.encode(field.name_bytes(), field.value(), out)
                        })
                    }),
                    None if end_is_sent => {}
                    None => self.output.data(id.get(), &Bytes::new(), true),
                },
                Item::Reset(code) if !is_complete => self.reset(id, code),
                Item::Linger if !is_complete => self.linger(id),
                _ => {}
            }
            self.output.promise(promise);
            self.report_sent(id, weight);
        }
    }
}
