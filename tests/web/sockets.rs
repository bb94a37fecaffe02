//! WebSocket routes.

use std::sync::mpsc;
use std::time::Duration;

use http::Version;
use netcore_http::compression::CompressionOptions;
use netcore_http::web::{
    ConditionalGet, Error, Next, Request, Response, WebServer, WebSocketMessage, WebSocketRoute,
};
use netcore_http::websocket::WebSocketOptions;
use tungstenite::client::IntoClientRequest;
use tungstenite::{Message, WebSocket};

use crate::client::{Site, Socket};
use support::PATIENCE;

fn open(
    site: &Site,
    target: &str,
    origin: Option<&str>,
) -> Result<WebSocket<Box<dyn Socket>>, String> {
    let mut request = format!("ws://{}{target}", site.address).into_client_request().unwrap();
    request
        .headers_mut()
        .extend(origin.map(|origin| (http::header::ORIGIN, origin.parse().unwrap())));
    tungstenite::client(request, site.connect())
        .map(|(socket, _)| socket)
        .map_err(|error| error.to_string())
}

#[track_caller]
fn hears(socket: &mut WebSocket<Box<dyn Socket>>, text: &str) {
    assert_eq!(socket.read().unwrap(), Message::text(text));
}

on_every_version! {
    fn sockets_open_reply_broadcast_and_close_and_an_http_handler_reaches_them(version) {
        let (sender, closes) = mpsc::channel();
        let route = WebSocketRoute::new()
            .on_open(|socket| {
                socket.send(format!("welcome to {}", socket.request().param::<String>("room")?));
                Ok(())
            })
            .on_message(|socket, message| {
                match &message {
                    WebSocketMessage::Text(text) if text == "all" => socket.broadcast(message),
                    WebSocketMessage::Text(_) => socket.broadcast_to_same(message),
                    WebSocketMessage::Binary(_) => return Err(Error::other("no bytes here")),
                }
                Ok(())
            })
            .on_close(move |socket, close| sender.send((close.code().get(), socket.sockets().group().len())).unwrap());
        let sockets = route.sockets();
        let web = WebServer::new().compression(CompressionOptions::new()).wrap(ConditionalGet::new()).websocket("/ws/:room", route);
        let site = Site::start(version, web.post("/say/:room", async move |req| {
            sockets.broadcast_to([req.param::<String>("room")?], req.text().await?);
            Ok(())
        }));
        let [mut ada, mut bob, mut cy] = ["a", "a", "b"].map(|room| {
            let mut socket = open(&site, &format!("/ws/{room}"), None).unwrap();
            hears(&mut socket, &format!("welcome to {room}"));
            socket
        });
        ada.send("room".into()).unwrap();
        ada.send("all".into()).unwrap();
        [(&mut ada, "room"), (&mut bob, "room"), (&mut cy, "all")].into_iter().for_each(|(socket, text)| hears(socket, text));
        site.send("POST /say/b", &[], "from HTTP");
        hears(&mut cy, "from HTTP");

        cy.send(Message::binary(vec![1])).unwrap();
        assert!(matches!(cy.read().unwrap(), Message::Close(Some(close)) if u16::from(close.code) == 1011));
        let _ = cy.flush();
        assert_eq!(closes.recv_timeout(PATIENCE).unwrap(), (1011, 2));
        drop(bob);
        assert_eq!(closes.recv_timeout(PATIENCE).unwrap(), (1006, 1));
        assert_eq!(site.get("/ws/a").status, 426);
        site.server.as_ref().unwrap().shut_down(Duration::ZERO).unwrap();
    }
}

#[test]
fn middleware_and_the_origin_check_guard_a_socket_and_a_silent_one_is_pinged_and_dropped() {
    let options = WebSocketOptions::new()
        .ping_interval(Duration::from_millis(10))
        .idle_timeout(Duration::from_millis(500));
    let web = WebServer::new().websocket("/ws", WebSocketRoute::new().options(options)).wrap(
        async |request: Request, next: Next<'_>| {
            if request.target().ends_with("?key") {
                next.run(request).await
            } else {
                Response::not_found()
            }
        },
    );
    let site = Site::start(Version::HTTP_11, web);
    assert!(open(&site, "/ws", None).unwrap_err().contains("404"));
    assert!(open(&site, "/ws?key", Some("https://elsewhere.example")).unwrap_err().contains("403"));
    let mut silent = open(&site, "/ws?key", None).unwrap();
    let mut received = Vec::new();
    std::io::Read::read_to_end(silent.get_mut(), &mut received).unwrap();
    assert!(received.ends_with(b"the peer has been silent for 500ms"));
}

#[test]
fn a_refused_page_is_told_which_origin_and_host_differ() {
    let site =
        Site::start(Version::HTTP_11, WebServer::new().websocket("/", WebSocketRoute::new()));
    let fields = [
        ("upgrade", "websocket"),
        ("connection", "upgrade"),
        ("sec-websocket-version", "13"),
        ("sec-websocket-key", "AAAAAAAAAAAAAAAAAAAAAA=="),
        ("origin", "http://example.com:8080"),
    ];
    let refusal = site.ask("GET /", &fields).line();
    assert!(refusal.starts_with("403") && refusal.contains("http://example.com:8080"), "{refusal}");
    assert_eq!(refusal.matches("example.com").count(), 2, "{refusal}");
}
