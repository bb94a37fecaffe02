//! A web server for the client to call, in every version and with or without TLS.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use netcore::{Bytes, EventLoopGroup};
use netcore_http::client::{Client, ClientBuilder};
use netcore_http::web::{Json, Request, Response, RunningServer, WebServer};
use netcore_http::{StatusCode, Version};
use netcore_http2::Http2;
use serde_json::{Value, json};
use support::authority::Authority;

/// A client that no variable of the environment can send elsewhere.
pub fn builder() -> ClientBuilder {
    Client::builder().no_proxy()
}

pub fn client() -> Client {
    builder().build().unwrap()
}

#[derive(Default)]
pub struct Counts {
    pub connections: AtomicUsize,
    /// Requests to `/hang` and `/endless` that are still being served.
    pub hanging: AtomicUsize,
    pub pieces: AtomicUsize,
}

struct Hanging(Arc<Counts>);

impl Hanging {
    fn of(request: &Request) -> Self {
        let counts = request.state::<Arc<Counts>>().clone();
        counts.hanging.fetch_add(1, SeqCst);
        Self(counts)
    }
}

impl Drop for Hanging {
    fn drop(&mut self) {
        self.0.hanging.fetch_sub(1, SeqCst);
    }
}

pub const PIECE: usize = 64 << 10;

pub fn routes(counts: &Arc<Counts>) -> WebServer {
    WebServer::new()
        .state(counts.clone())
        .any("/inspect", async |request| {
            let body = request.bytes().await?;
            let mut seen = json!({
                "method": request.method().as_str(),
                "target": request.target(),
                "body": String::from_utf8_lossy(&body),
            });
            for header in request.headers() {
                seen[header.name().to_lowercase()] = header.value_str().into();
            }
            Ok(Json(seen))
        })
        .any("/redirect/#status", async |request| {
            request.bytes().await?;
            let status = StatusCode::from_u16(request.param("status")?)?;
            let to = request.target().split_once('?').map_or(request.target(), |(_, to)| to);
            Ok(Response::new(status).with_header("location", to))
        })
        .post("/echo", async |request| {
            let mut body = request.stream();
            Response::writer(async move |out| {
                while let Some(piece) = body.chunk().await? {
                    out.send(piece).await;
                }
                Ok(())
            })
        })
        .get("/hang", async |request| {
            let _hanging = Hanging::of(&request);
            pending::<&str>().await
        })
        .get("/stall", async |_| {
            Response::writer(async |out| {
                out.send("a").await;
                pending().await
            })
        })
        .get("/endless", async |request| {
            let hanging = Hanging::of(&request);
            Response::writer(async move |out| {
                loop {
                    out.send(Bytes::from_static(&[7; PIECE])).await;
                    hanging.0.pieces.fetch_add(1, SeqCst);
                }
            })
        })
        .get("/cookie", async |request| {
            let cookie = request.query()?.get("set").unwrap_or_default().to_owned();
            Ok(Response::redirect("/inspect").with_header("set-cookie", cookie))
        })
}

pub struct Site {
    server: RunningServer,
    authority: Option<Authority>,
    pub version: Version,
    pub counts: Arc<Counts>,
}

impl Site {
    pub fn new(version: Version, has_tls: bool) -> Self {
        let (counts, authority) = (Arc::<Counts>::default(), has_tls.then(Authority::new));
        let counted = counts.clone();
        let mut web = routes(&counts).tls(authority.as_ref().map(Authority::server));
        web = web.on_connection(move |_| _ = counted.connections.fetch_add(1, SeqCst));
        if version == Version::HTTP_2 {
            web = web.protocol(Http2::new());
        }
        let config = netcore_http::web::Config::new().workers(1);
        let server = web.config(config).bind("127.0.0.1:0").unwrap();
        Self { server, authority, version, counts }
    }

    pub fn plain() -> Self {
        Self::new(Version::HTTP_11, false)
    }

    pub fn all() -> impl Iterator<Item = Self> {
        let versions = [Version::HTTP_11, Version::HTTP_2].into_iter();
        versions.flat_map(|version| [false, true].map(|has_tls| Self::new(version, has_tls)))
    }

    pub fn port(&self) -> u16 {
        self.server.local_address().socket_addr().unwrap().port()
    }

    pub fn url(&self, path: &str) -> String {
        let scheme = if self.authority.is_some() { "https" } else { "http" };
        format!("{scheme}://localhost:{}{path}", self.port())
    }

    /// Over TLS it offers HTTP/2 whether the server has it or not.
    pub fn builder(&self) -> ClientBuilder {
        match (&self.authority, self.version) {
            (Some(authority), _) => builder().tls(authority.client()).protocol(Http2::new()),
            (None, Version::HTTP_2) => builder().protocol(Http2::new().prior_knowledge()),
            (None, _) => builder(),
        }
    }

    pub fn client(&self) -> Client {
        self.builder().build().unwrap()
    }

    pub fn connections(&self) -> usize {
        self.counts.connections.load(SeqCst)
    }

    pub fn workers(&self) -> &EventLoopGroup {
        self.server.workers()
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        self.server.stop(std::time::Duration::ZERO);
    }
}

/// What `/inspect` saw.
#[track_caller]
pub fn seen(call: netcore_http::client::Call) -> Value {
    call.send().wait().unwrap().error_for_status().unwrap().json().wait().unwrap()
}
