//! tower layers around our routes.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::middleware::{Next as AxumNext, from_fn};
use http::{Extensions, HeaderValue, StatusCode, Version, header};
use http_body_util::BodyExt;
use hyper::body::Body as _;
use netcore_http::web::tower::{Body, Routes, layer};
use netcore_http::web::{Error, Next, Request, Response, Result, Route, WebServer, WebSocketRoute};
use support::{connect, eventually};
use tower::Service;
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

    fn a_body_claims_no_length_that_it_does_not_have(version) {
        let hint = tower::service_fn(async |request: http::Request<Body>| {
            let hint = request.body().size_hint().exact();
            let length = request.into_body().collect().await?.to_bytes().len();
            Ok::<_, netcore::Error>(http::Response::new(format!("{hint:?} {length}")))
        });
        let replace = MapRequestLayer::new(|request: http::Request<Body>| request.map(|_| String::from("other")));
        let drain = async |request: Request, next: Next| {
            while let Ok(Some(_)) = request.stream().chunk().await {}
            next.run(request).await
        };
        let web = WebServer::new()
            .service(Route::new("/replaced").wrap(layer(replace)), hint)
            .service(Route::new("/limited").wrap(layer(RequestBodyLimitLayer::new(10))), hint)
            .service(Route::new("/drained").wrap(drain), hint);
        let site = Site::start(version, web);
        let seen = |line| site.send(line, &[("content-length", "2")], "hi").text().to_owned();
        assert_eq!(["POST /replaced", "POST /limited"].map(seen), ["Some(5) 5", "Some(2) 2"]);
        assert_eq!(seen("POST /drained").replace("Some(0)", "None"), "None 0");
    }

    fn calls_that_a_layer_makes_side_by_side_each_have_their_own_body(version) {
        let hedge = tower::layer::layer_fn(|routes: Routes| {
            tower::service_fn(move |request: http::Request<Body>| {
                let (parts, own) = request.into_parts();
                let with = |text: &str| http::Request::from_parts(parts.clone(), text.to_owned());
                let calls = [
                    routes.clone().call(http::Request::from_parts(parts.clone(), own)),
                    routes.clone().call(with("second")),
                    routes.clone().call(with("third")),
                ];
                async move {
                    let mut all = Vec::new();
                    for response in futures_util::future::join_all(calls).await {
                        all.push(response?.into_body().collect().await?.to_bytes());
                    }
                    Ok::<_, tower::BoxError>(http::Response::new(format!("{all:?}")))
                }
            })
        });
        let web = WebServer::new().wrap(layer(hedge)).post("/", async |req| {
            netcore::task::sleep(Duration::from_millis(1)).await;
            req.text().await
        });
        let reply = Site::start(version, web).send("POST /", &[], "own");
        assert_eq!(reply.line(), r#"200 [b"own", b"second", b"third"]"#);
    }

    fn a_service_is_called_only_once_it_is_ready_and_not_if_that_fails(version) {
        /// Counts how often it was asked.
        #[derive(Clone)]
        struct Slow { asked: u8, is_broken: bool }
        impl Service<http::Request<Body>> for Slow {
            type Response = http::Response<String>;
            type Error = &'static str;
            type Future = std::future::Ready<Result<Self::Response, Self::Error>>;

            fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
                self.asked += 1;
                cx.waker().wake_by_ref();
                match (self.asked, self.is_broken) {
                    (..3, _) => Poll::Pending,
                    (_, true) => Poll::Ready(Err("broken")),
                    (_, false) => Poll::Ready(Ok(())),
                }
            }

            fn call(&mut self, _: http::Request<Body>) -> Self::Future {
                std::future::ready(Ok(http::Response::new(self.asked.to_string())))
            }
        }
        let [sound, broken] = [false, true].map(|is_broken| Slow { asked: 0, is_broken });
        let site = Site::start(version, WebServer::new().service("/sound", sound).service("/broken", broken));
        assert_eq!(["/broken", "/sound"].map(|path| site.get(path).line()), ["500 Internal Server Error", "200 3"]);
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
