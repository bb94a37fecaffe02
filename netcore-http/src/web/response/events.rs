//! Server-sent events (HTML Living Standard, section 9.2).

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_core::Stream;
use netcore::task::{Sleep, sleep};

use super::stream::written;
use super::{Body, BodyWriter, Pieces, Response};
use crate::ResponseHead;
use crate::web::Result;

/// Proxies drop a connection that is quiet for 30 or 60 s.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

/// One server-sent event. No text that is given to it can end it or start another.
#[derive(Clone, Debug)]
#[must_use]
pub struct Event {
    fields: String,
    data: String,
}

fn lines(field: &str, text: &str) -> String {
    let text = text.replace("\r\n", "\n");
    text.split(['\r', '\n']).flat_map(|line| [field, ": ", line, "\n"]).collect()
}

impl Event {
    /// An event with `data`, which may have several lines.
    pub fn data(data: impl AsRef<str>) -> Self {
        Self { fields: String::new(), data: lines("data", data.as_ref()) }
    }

    /// A comment, which clients ignore.
    pub fn comment(text: impl AsRef<str>) -> Self {
        Self { fields: String::new(), data: lines("", text.as_ref()) }
    }

    /// The event's type.
    pub fn name(self, name: impl AsRef<str>) -> Self {
        self.field("event", name.as_ref())
    }

    /// What a client that reconnects sends as `Last-Event-ID`.
    pub fn id(self, id: impl ToString) -> Self {
        self.field("id", &id.to_string())
    }

    /// How long a client waits before it reconnects.
    pub fn retry(self, delay: Duration) -> Self {
        self.field("retry", &delay.as_millis().to_string())
    }

    fn field(mut self, name: &str, value: &str) -> Self {
        self.fields += &lines(name, &value.replace(['\r', '\n', '\0'], " "));
        self
    }
}

/// Sends the events of a [`Response::events`].
#[derive(Debug)]
pub struct EventWriter(BodyWriter);

impl EventWriter {
    /// Sends an event, and waits until there is room for the next.
    pub async fn send(&mut self, event: Event) {
        self.0.send(event.fields + &event.data + "\n").await;
    }
}

impl Response {
    /// A stream of server-sent events. `write` is dropped when the client has gone, and when a
    /// graceful shutdown begins.
    ///
    /// It is sent with `X-Accel-Buffering: no`, and after 15 s with no event it sends a comment.
    pub fn events(write: impl AsyncFnOnce(&mut EventWriter) -> Result<()> + 'static) -> Self {
        let events = written(async move |body| write(&mut EventWriter(body)).await);
        Self::of(Body::Endless(Box::pin(KeptAlive { events, quiet: None })), "text/event-stream")
            .with_header("cache-control", "no-cache")
    }

    /// Asks nginx not to hold back an event stream, however it was made.
    pub(in crate::web) fn unbuffer_events(head: &mut ResponseHead) {
        let headers = head.headers_mut();
        let content_type = headers.get("content-type").unwrap_or_default();
        if content_type.starts_with(b"text/event-stream") && !headers.contains("x-accel-buffering")
        {
            headers.push(b"x-accel-buffering", b"no");
        }
    }
}

struct KeptAlive {
    events: Pieces,
    /// Runs while there is no event.
    quiet: Option<Sleep>,
}

impl Stream for KeptAlive {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let next = match self.events.as_mut().poll_next(cx) {
            Poll::Ready(event) => event,
            Poll::Pending => {
                ready!(Pin::new(self.quiet.get_or_insert_with(|| sleep(KEEP_ALIVE))).poll(cx));
                Some(Ok(Bytes::from_static(b":\n\n")))
            }
        };
        self.quiet = None;
        Poll::Ready(next)
    }
}
