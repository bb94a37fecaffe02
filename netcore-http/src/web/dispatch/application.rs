//! A finished application, and the places that it can run in.

use std::fmt;
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;

use bytes::BytesMut;
use http::Method;
use netcore::task::spawn_local;
use netcore::{EventLoopGroup, Pipeline};

use super::handler::WebHandler;
use super::local::Local;
use super::outgoing::{Outgoing, Piece};
use super::site::Site;
use super::way::Way;
use crate::BodyEnd;
use crate::alt_svc::AltSvc;
use crate::rules::limits::Limits;
use crate::web::request::{Exchange, Inbox};
use crate::web::response::Body;
use crate::web::{Error, Response};

/// Routes and all that goes with them, [built](crate::web::WebServer::build) and ready to run: in a
/// pipeline of your own, or with no socket at all. A clone is another handle to it.
///
/// ```
/// use netcore_http::web::WebServer;
/// use netcore_http::{Method, Request};
///
/// let application = WebServer::new().get("/", async |_| "Hello").build()?;
/// let response = application.call(Request::new(Method::GET, "/")?)?;
/// assert_eq!(response.body(), "Hello");
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone)]
pub struct Application(
    pub(in crate::web) Arc<Site>,
    pub(in crate::web) Arc<Limits>,
    pub(in crate::web) Option<AltSvc>,
);

const HANDLER: &str = "web";
const ANNOUNCER: &str = "web-alt-svc";

impl Application {
    /// Adds the application's handlers at the end of `pipeline`, which is to have a server's codec
    /// before them or to be that of a stream. They pass on what is not HTTP.
    pub fn install(&self, pipeline: &mut Pipeline<'_>) {
        if let Some(announcer) = self.2 {
            pipeline.add_last(ANNOUNCER, announcer);
        }
        self.0.codings.install(pipeline);
        pipeline.add_last(HANDLER, WebHandler::new(Local::of(self)));
    }

    /// What its [`Config`](crate::web::Config) sets for every version of HTTP. The codec that
    /// delivers its requests is to enforce these.
    pub fn limits(&self) -> &Limits {
        &self.1
    }

    /// Removes what [`install`](Self::install) added, for a protocol that takes the channel over.
    pub fn uninstall(&self, pipeline: &mut Pipeline<'_>) {
        self.0.codings.uninstall(pipeline);
        // It is no fault if it is not there.
        let _ = pipeline.remove(HANDLER);
        if self.2.is_some() {
            let _ = pipeline.remove(ANNOUNCER);
        }
    }

    /// Answers `request` with no socket, and blocks until the body is whole. It runs on a loop of
    /// the application's own, so timers and blocking work behave as they do in a server.
    /// Compression belongs to the pipeline, and is left out.
    ///
    /// # Errors
    /// That of a body that fails, and [`WouldDeadlock`](netcore::Error::WouldDeadlock) on an event
    /// loop's thread.
    pub fn call(&self, request: crate::Request) -> netcore::Result<crate::Response> {
        let start = || EventLoopGroup::builder().name("web-call").threads(1).build();
        let event_loop = self.0.call_loop.get_or_init(start).as_ref().map_err(Clone::clone)?.next();
        let this = self.clone();
        event_loop.spawn(async { spawn_local(this.answer(request)).await? }).wait()?
    }

    async fn answer(self, request: crate::Request) -> netcore::Result<crate::Response> {
        let (head, body, end) = request.into_parts();
        let exchange = Rc::new(Exchange::new(Rc::new(self), head, Inbox::whole(body, end), None));
        let mut way = Way::start(&exchange);
        let Response { head, body, .. } = poll_fn(|cx| way.poll(&exchange, cx)).await;
        let (mut whole, mut end) = (BytesMut::new(), BodyEnd::new());
        match body {
            _ if exchange.head.method() == Method::HEAD => {}
            Body::Bytes(bytes) => whole = bytes.into(),
            other => {
                let mut outgoing = Outgoing::new(other);
                let failed = |error: Error| netcore::Error::from(error.into_cause());
                while let Some(piece) = poll_fn(|cx| outgoing.poll(cx)).await.map_err(failed)? {
                    match piece {
                        Piece::Data(data) => whole.extend_from_slice(&data),
                        Piece::Trailers(trailers) => end = BodyEnd::with_trailers(trailers),
                        Piece::File(mut file) => {
                            whole.extend_from_slice(&file.read_chunk(usize::MAX)?)
                        }
                    }
                }
            }
        }
        Ok(crate::Response::from_parts(head, whole.freeze(), end))
    }
}

impl fmt::Debug for Application {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Application").field("routes", &self.0.table.entries.len()).finish()
    }
}
