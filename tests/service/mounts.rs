//! tower services, mounted.

use std::convert::Infallible;
use std::io::{self, Read, Write};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::routing::{any, get, post};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::{HeaderMap, StatusCode, Uri};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use netcore_http::web::tower::layer;
use netcore_http::web::{Next, Request, Route, WebServer};
use support::{Example, eventually};
use tower_http::limit::RequestBodyLimitLayer;
use tower_http::timeout::TimeoutLayer;
use tower_http::trace::TraceLayer;

use crate::client::{self, Site, in_pieces, streamed, whole};

pub static PIECE: [u8; 64 << 10] = [7; 64 << 10];

/// `count` pieces, each of which adds to `made`.
pub fn counted(
    count: usize,
    made: &Arc<AtomicUsize>,
) -> impl stream::Stream<Item = io::Result<Bytes>> + use<> {
    let made = made.clone();
    stream::iter(0..count).map(move |_| {
        made.fetch_add(1, Ordering::Relaxed);
        Ok(Bytes::from_static(&PIECE))
    })
}

/// The count, once it has begun to rise and then stood still for a while.
pub fn settled(count: &AtomicUsize) -> usize {
    let mut before = 0;
    eventually("the sender has to wait", || {
        std::thread::sleep(Duration::from_millis(200));
        let now = count.load(Ordering::Relaxed);
        std::mem::replace(&mut before, now) == now && now > 0
    });
    before
}

pub fn size(site: &Site, body: crate::client::Body) -> usize {
    site.wait(body.into_data_stream().fold(0, async |size, piece| size + piece.unwrap().len()))
}

pub fn with_trailer(data: &'static str) -> client::Body {
    let trailers = HeaderMap::from_iter([("sum".parse().unwrap(), "7".parse().unwrap())]);
    let frames = [Frame::data(Bytes::from(data)), Frame::trailers(trailers)];
    StreamBody::new(stream::iter(frames.map(Ok))).boxed_unsync()
}

pub const TRAILERS: client::Fields<'_> = &[("te", "trailers"), ("trailer", "sum")];

pub fn echo() -> axum::Router {
    axum::Router::new().route("/echo", post(async |body: Body| ([("trailer", "sum")], body)))
}

on_every_version! {
    fn a_service_sees_the_path_that_the_guards_saw(version) {
        let target = async |uri: Uri| uri.path_and_query().unwrap().to_string();
        let router = axum::Router::new().fallback(any(target));
        let web = WebServer::new()
            .wrap_at("/nested/admin", async |_: Request, _: Next| StatusCode::FORBIDDEN)
            .nest_service("/nested", router.clone())
            .nest_service("/users/:name", router.clone())
            .service("/whole", router)
            .get("/nested/moved", async |_| "ours");
        let site = Site::start(version, web);
        for (sent, seen) in [
            ("/nested", "200 /"),
            ("/nested/a/?b=c%20d", "200 /a/?b=c%20d"),
            ("/nested/a%2Fb/%C3%A9%25", "200 /a%2Fb/%C3%A9%25"),
            ("/nested/admin/../x", "200 /x"),
            ("/nested//%61dmin/x", "403 "),
            ("/nested/moved", "200 ours"),
            ("/nestedx", "404 Not Found"),
            ("/users/%C3%A9/posts", "200 /posts"),
            ("/whole/a?b", "200 /whole/a?b"),
        ] {
            assert_eq!(site.get(sent).line(), seen, "{sent}");
        }
    }

    fn an_axum_router_works_as_it_does_at_home(version) {
        let router = axum::Router::new()
            .route("/json", post(async |axum::Json(n): axum::Json<u32>| axum::Json([n + 1])))
            .route("/client", get(async |Extension(client): Extension<IpAddr>| client.to_string()))
            .route("/slow", get(async || tokio::time::sleep(Duration::MAX).await))
            .route("/panic", get(async || -> () { panic!("as this route must") }))
            .layer(TimeoutLayer::with_status_code(StatusCode::REQUEST_TIMEOUT, Duration::from_secs(1)));
        let failing = tower::service_fn(async |_| Err::<http::Response<Body>, _>(io::Error::other("a secret")));
        let site = Site::start(version, WebServer::new().nest_service("/", router).service("/failing", failing));
        assert_eq!(site.send("POST /json", &[("content-type", "application/json")], "41").line(), "200 [42]");
        assert_eq!(site.get("/client").line(), "200 127.0.0.1");
        assert_eq!(site.ask("HEAD /client", &[]).header("content-length"), "9");
        assert_eq!(["/json", "/absent", "/slow", "/panic"].map(|path| site.get(path).status), [405, 404, 408, 500]);
        assert_eq!(site.get("/failing").line(), "500 Internal Server Error");
    }

    fn a_body_over_one_of_our_limits_is_413_however_the_service_fails(version) {
        let router = axum::Router::new().route("/", post(async |_: Bytes| StatusCode::BAD_REQUEST));
        let failing = tower::service_fn(async |request: http::Request<netcore_http::web::tower::Body>| {
            request.into_body().collect().await.map(|_| http::Response::new(Body::empty()))
        });
        let web = WebServer::new()
            .nest_service(Route::new("/route").max_body_bytes(10), router.clone())
            .nest_service(Route::new("/layer").wrap(layer(RequestBodyLimitLayer::new(10))), router)
            .service(Route::new("/failing").max_body_bytes(10), failing);
        let site = Site::start(version, web);
        let statuses = ["POST /route", "POST /layer", "POST /failing"].map(|line| {
            [whole("over ten bytes"), in_pieces(b"over ten bytes", 7)].map(|body| site.try_send(line, &[], body).unwrap().status)
        });
        assert_eq!(statuses, [[413; 2]; 3]);
        assert_eq!(site.send("POST /route", &[], "short").status, 400);
    }

    fn trailers_pass_both_ways(version) {
        let site = Site::start(version, WebServer::new().nest_service("/", echo()));
        let reply = site.wait(async {
            site.begin("POST /echo", TRAILERS, with_trailer("data")).await.unwrap().collect().await.unwrap()
        });
        assert_eq!(reply.trailers().unwrap()["sum"], "7");
        assert_eq!(reply.to_bytes(), "data");
    }

    fn an_echo_that_is_not_read_holds_back_its_sender(version) {
        const PIECES: usize = 4096;
        let (router, made) = (echo().layer(TraceLayer::new_for_http()), Arc::default());
        let site = Site::start(version, WebServer::new().nest_service("/", router));
        let reply = site.wait(site.begin("POST /echo", &[], streamed(counted(PIECES, &made)))).unwrap();
        assert!(settled(&made) < PIECES / 2);
        assert_eq!(size(&site, reply.into_body()), PIECES * PIECE.len());
    }

    fn a_body_is_read_on_another_thread_and_one_that_is_cut_short_is_an_error(version) {
        let (sender, outcomes) = std::sync::mpsc::channel();
        let (starter, starts) = std::sync::mpsc::channel();
        let reader = tower::service_fn(move |request: http::Request<netcore_http::web::tower::Body>| {
            let sender = sender.clone();
            starter.send(()).unwrap();
            let task = tokio::spawn(async move {
                sender.send(request.into_body().collect().await.map(|body| body.to_bytes().len()))
            });
            async { Ok::<_, Infallible>(http::Response::new(Body::from(task.await.is_ok().to_string()))) }
        });
        let site = Site::start(version, WebServer::new().service(Route::new("/").max_body_bytes(1 << 20), reader));
        let outcome = || outcomes.recv_timeout(support::PATIENCE).unwrap().map_err(|error| error.to_string());
        site.try_send("POST /", &[], streamed(counted(16, &Arc::default()))).unwrap();
        assert_eq!(outcome(), Ok(1 << 20));
        let _ = site.try_send("POST /", &[], streamed(counted(17, &Arc::default())));
        assert_eq!(outcome(), Err("over the limit of 1048576 bytes in the body".into()));
        let (cut, is_cut) = tokio::sync::oneshot::channel::<()>();
        let broken = stream::once(async { is_cut.await.map(|()| Bytes::new()).map_err(io::Error::other) });
        site.runtime.spawn(site.begin("POST /", &[], streamed(counted(1, &Arc::default()).chain(broken))));
        starts.iter().take(3).for_each(drop);
        drop(cut);
        assert!(outcome().is_err());
    }

    fn a_response_is_dropped_when_its_client_goes_and_cut_short_when_it_fails(version) {
        let made = Arc::<AtomicUsize>::default();
        let own = Arc::downgrade(&made);
        let failing = || stream::iter([Ok("a"), Err(io::Error::other("broken"))]);
        let router = axum::Router::new()
            .route("/endless", get(async move || Body::from_stream(counted(usize::MAX, &own.upgrade().unwrap()))))
            .route("/failing", get(async move || Body::from_stream(failing())));
        let site = Site::start(version, WebServer::new().nest_service("/", router));
        let reply = site.wait(site.begin("GET /endless", &[], whole(""))).unwrap();
        assert_eq!(Arc::strong_count(&made), 2);
        drop(reply);
        eventually("the body is dropped", || Arc::strong_count(&made) == 1);
        assert!(site.try_send("GET /failing", &[], whole("")).is_err());
    }

    fn a_graceful_shutdown_ends_the_event_stream_of_a_service(version) {
        let events = || Body::from_stream(stream::iter([io::Result::Ok("data: 1\n\n")]).chain(stream::pending()));
        let router = axum::Router::new().route("/", get(async move || ([("content-type", "text/event-stream")], events())));
        let site = Site::start(version, WebServer::new().nest_service("/", router));
        let mut body = site.wait(site.begin("GET /", &[], whole(""))).unwrap().into_body();
        assert_eq!(site.next_piece(&mut body), "data: 1\n\n");
        let _stopping = site.server.as_ref().unwrap().stop(10 * support::PATIENCE);
        assert_eq!(size(&site, body), 0);
    }

    fn the_example_counts_a_large_body_in_little_memory(version) {
        const PIECES: usize = 4096;
        let server = Example::start("mounted", &crate::client::flags(version, &["--workers", "1"]));
        let site = Site::at(version, server.address);
        assert_eq!(site.get("/").line(), "200 Hello from netcore");
        let hello = site.get("/axum/hello");
        assert_eq!((&*hello.line(), hello.header("server")), ("200 Hello from axum", "netcore"));
        let before = server.process.peak_resident_kib();
        let reply = site.try_send("POST /axum/count", &[], streamed(counted(PIECES, &Arc::default()))).unwrap();
        assert_eq!(reply.text(), (PIECES * PIECE.len()).to_string());
        if let Some((before, after)) = before.zip(server.process.peak_resident_kib()) {
            assert!(after - before < 64 << 10, "256 MiB have taken {} KiB", after - before);
        }
    }
}

#[test]
fn a_client_is_told_to_continue_only_when_the_service_reads_the_body() {
    let router = axum::Router::new()
        .route("/refuse", post(async || StatusCode::FORBIDDEN))
        .route("/take", post(async |_: Bytes| ()));
    let site = Site::start(http::Version::HTTP_11, WebServer::new().nest_service("/", router));
    for (path, status) in [("/refuse", "HTTP/1.1 403"), ("/take", "HTTP/1.1 100")] {
        let (mut client, mut line) = (support::connect(site.address), [0; 12]);
        write!(
            client,
            "POST {path} HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\n"
        )
        .unwrap();
        client.read_exact(&mut line).unwrap();
        assert_eq!(line, status.as_bytes());
    }
}
