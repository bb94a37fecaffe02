//! tower layers around our routes.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use axum::middleware::{Next as AxumNext, from_fn};
use http::{Extensions, HeaderValue, StatusCode, Version, header};
use http_body_util::BodyExt;
use netcore_http::web::tower::{Body, layer};
use netcore_http::web::{Error, Next, Request, Response, Result, Route, WebServer, WebSocketRoute};
use support::{connect, eventually};
use tower::util::MapRequestLayer;
use tower_http::limit::RequestBodyLimitLayer;
use tower_http::set_header::SetResponseHeaderLayer;
use tower_http::timeout::TimeoutLayer;
use tower_http::trace::TraceLayer;

use crate::client::{Site, in_pieces, streamed, whole};
use crate::mounts::{PIECE, TRAILERS, counted, echo, settled, size, with_trailer};

/// Two layers, of which each wraps both bodies.
fn layered() -> WebServer {
    WebServer::new()
        .wrap(layer(TraceLayer::new_for_http()))
        .wrap(layer(RequestBodyLimitLayer::new(1 << 30)))
        .wrap(layer(RequestBodyLimitLayer::new(1 << 29)))
}

on_every_version! {
    fn a_layer_changes_headers_and_extensions_or_answers_by_itself(version) {
        let login = from_fn(async |mut request: axum::extract::Request, next: AxumNext| {
            let user = request.headers_mut().remove("token").ok_or(StatusCode::UNAUTHORIZED)?;
            request.extensions_mut().insert(user.to_str().unwrap().to_owned());
            // The rest runs on our loop, whichever thread asks for it.
            Ok::<_, StatusCode>(tokio::spawn(next.run(request)).await.unwrap())
        });
        let web = WebServer::new()
            .wrap(layer(SetResponseHeaderLayer::overriding(header::SERVER, HeaderValue::from_static("ours"))))
            .wrap_at("/me", layer((MapRequestLayer::new(|request: http::Request<Body>| request.map(axum::body::Body::new)), login)))
            .post("/me/:what", async |req| {
                let user = req.extension::<Extensions>().unwrap().remove::<String>().unwrap();
                let what: String = req.param("what")?;
                Ok(format!("{user} {what} {} {:?}", req.text().await?, req.header("token")))
            })
            .post("/plain", async |req| req.text().await);
        let site = Site::start(version, web);
        assert_eq!(site.send("POST /me/says", &[("token", "ada")], "hi").line(), "200 ada says hi None");
        let refused = site.send("POST /me/says", &[], "hi");
        assert_eq!((refused.status, refused.header("server")), (401, "ours"));
        assert_eq!(site.try_send("POST /plain", &[], in_pieces(b"in pieces", 2)).unwrap().text(), "in pieces");
        assert_eq!(site.get("/absent").header("server"), "ours");
    }

    fn the_limit_of_a_layer_holds_for_our_handlers(version) {
        let web = WebServer::new()
            .wrap(layer(RequestBodyLimitLayer::new(10)))
            .post("/", async |req| Ok(req.text().await? + &req.text().await?));
        let site = Site::start(version, web);
        assert_eq!(site.try_send("POST /", &[], in_pieces(b"twice", 2)).unwrap().line(), "200 twicetwice");
        assert_eq!(site.send("POST /", &[], "over ten bytes").status, 413);
        let reply = site.try_send("POST /", &[], in_pieces(b"over ten bytes", 7)).unwrap();
        assert_eq!(reply.line(), "413 the body is over its limit");
    }

    fn a_layer_that_gives_up_drops_our_handler(version) {
        let held = Arc::new(());
        let witness = Arc::downgrade(&held);
        let timeout = TimeoutLayer::with_status_code(StatusCode::GATEWAY_TIMEOUT, Duration::from_millis(10));
        let web = WebServer::new().wrap(layer(timeout)).get("/", async move |_| {
            let _held = held.clone();
            std::future::pending::<()>().await;
        });
        let site = Site::start(version, web);
        assert_eq!(site.get("/").status, 504);
        eventually("the handler is dropped", || witness.strong_count() == 1);
    }

    fn bodies_stream_through_layers_under_backpressure(version) {
        const PIECES: usize = 4096;
        let site = Site::start(version, layered().post("/", async |req| Response::stream(req.stream())));
        let made = Arc::<AtomicUsize>::default();
        let reply = site.wait(site.begin("POST /", &[], streamed(counted(PIECES, &made)))).unwrap();
        assert!(settled(&made) < PIECES / 2);
        assert_eq!(size(&site, reply.into_body()), PIECES * PIECE.len());
    }

    fn files_trailers_and_errors_come_through_layers(version) {
        let file = tempfile::NamedTempFile::new().unwrap();
        let (content, path) = (Vec::from_iter((0..3_000_000_u32).map(|n| (n % 251) as u8)), file.path().to_owned());
        std::fs::write(&path, &content).unwrap();
        let outer = async |request: Request, next: Next| {
            let response = next.run(request).await;
            let seen = response.error().map(ToString::to_string).unwrap_or_default();
            response.with_header("seen", seen)
        };
        let failing = Route::new("/failing").wrap(outer).wrap(layer(TraceLayer::new_for_http()));
        let web = layered()
            .get("/file", async move |req| Response::file(&req, &path).await)
            .get(failing, async |_| -> Result<()> { Err(Error::other("no ink")) })
            .get("/cut", async |_| Response::writer(async |_| Err(Error::other("no paper"))))
            .nest_service("/axum", echo());
        let site = Site::start(version, web);
        assert!(site.get("/file").body == content);
        assert_eq!(site.ask("HEAD /file", &[]).header("content-length"), "3000000");
        assert_eq!(site.get("/failing").header("seen"), "no ink");
        assert!(site.try_send("GET /cut", &[], whole("")).is_err());
        let reply = site.wait(async {
            site.begin("POST /axum/echo", TRAILERS, with_trailer("data")).await.unwrap().collect().await.unwrap()
        });
        assert_eq!(reply.trailers().unwrap()["sum"], "7");
    }
}

#[test]
fn a_websocket_opens_through_layers() {
    let echo = WebSocketRoute::new().on_message(|socket, message| {
        socket.send(message);
        Ok(())
    });
    let site = Site::start(Version::HTTP_11, layered().websocket("/", echo));
    let (mut socket, _) = tungstenite::client("ws://a/", connect(site.address)).unwrap();
    socket.send("hello".into()).unwrap();
    assert_eq!(socket.read().unwrap(), "hello".into());
}

#[test]
fn a_layer_that_would_reroute_or_detach_the_request_gets_500() {
    let log = crate::logs::Log::start();
    let meddle = MapRequestLayer::new(|mut request: http::Request<Body>| {
        match request.uri().path() {
            "/reroute" => *request.uri_mut() = "/admin".parse().unwrap(),
            _ => request.extensions_mut().clear(),
        }
        request
    });
    let site =
        Site::start(Version::HTTP_11, WebServer::new().wrap(layer(meddle)).get("/*", async |_| ()));
    assert_eq!([site.get("/reroute").status, site.get("/detach").status], [500, 500]);
    log.line_with(&["has changed the method or the URI"]);
    log.line_with(&["has dropped the extensions"]);
}
