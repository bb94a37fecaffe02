//! Server-sent events (HTML Living Standard, section 9.2).

use std::time::Duration;

use super::stream::written;
use super::{Body, BodyWriter, Response};
use crate::web::Result;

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

    /// A comment, which clients ignore. It keeps an idle connection open.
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
    pub fn events(write: impl AsyncFnOnce(&mut EventWriter) -> Result<()> + 'static) -> Self {
        let events = written(async move |body| write(&mut EventWriter(body)).await);
        Self::of(Body::Endless(events), "text/event-stream")
            .with_header("cache-control", "no-cache")
    }
}
