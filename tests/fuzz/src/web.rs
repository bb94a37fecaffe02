//! Asking a web application, on the calling thread.

use std::time::Duration;

use netcore::Message;
use netcore::testing::EmbeddedChannel;
use netcore_http::web::Application;
use netcore_http::{Request, Response};

/// Gives `application` these parts of a request, and returns its whole response.
pub fn answer(application: &Application, parts: impl IntoIterator<Item = Message>) -> Response {
    let mut channel = EmbeddedChannel::new(|pipeline| application.install(pipeline));
    parts.into_iter().for_each(|part| channel.write_inbound(part));
    let mut response = None;
    channel.run_until(Duration::from_secs(10), |channel| {
        response = channel.read_outbound::<Response>();
        response.is_some()
    });
    let response = response.expect("every request is answered");
    assert!(!response.status().is_server_error(), "a client has caused {response:?}");
    response
}

pub fn ask(application: &Application, request: Request) -> Response {
    answer(application, [Message::new(request)])
}
