//! The request timeout and the rate limit, on a clock that the test drives.

use std::sync::Arc;
use std::time::Duration;

use http::Version;
use netcore::task::sleep;
use netcore::testing::EmbeddedChannel;
use netcore_http::h1::ServerCodec;
use netcore_http::web::{
    RequestIds, RequestRateLimit, RequestTimeout, Response, TrustedProxies, WebServer,
};

use crate::client::Site;

const SECOND: Duration = Duration::from_secs(1);

fn embedded(web: WebServer) -> EmbeddedChannel {
    let application = web.build().unwrap();
    EmbeddedChannel::new(|pipeline| {
        application.install(pipeline.add_last("http", ServerCodec::new()))
    })
}

fn output(channel: &mut EmbeddedChannel) -> String {
    String::from_utf8_lossy(&channel.read_outbound_bytes()).into()
}

fn ask(channel: &mut EmbeddedChannel, path: &str) -> String {
    channel.write_inbound_bytes(format!("GET {path} HTTP/1.1\r\nHost: a\r\n\r\n"));
    output(channel)
}

#[test]
fn a_late_handler_is_dropped_with_504_and_a_long_stream_is_not() {
    let held = Arc::new(());
    let witness = Arc::downgrade(&held);
    let mut channel = embedded(
        WebServer::new()
            .wrap(RequestTimeout::new(5 * SECOND))
            .get("/late", async move |_| {
                let _held = held.clone();
                sleep(6 * SECOND).await;
            })
            .get("/stream", async |_| {
                Response::writer(async |body| {
                    sleep(20 * SECOND).await;
                    body.send("at last").await;
                    Ok(())
                })
            }),
    );
    assert_eq!(ask(&mut channel, "/late"), "");
    channel.advance(4 * SECOND);
    assert_eq!((output(&mut channel), witness.strong_count()), (String::new(), 2));
    channel.advance(SECOND);
    assert!(output(&mut channel).starts_with("HTTP/1.1 504"));
    assert_eq!(witness.strong_count(), 1);
    assert!(ask(&mut channel, "/stream").starts_with("HTTP/1.1 200"));
    channel.advance(20 * SECOND);
    assert!(output(&mut channel).contains("at last"));
}

#[test]
fn a_client_that_waits_as_long_as_it_is_told_is_served() {
    let limit = RequestRateLimit::new(3, 30 * SECOND);
    let mut channel = embedded(WebServer::new().wrap(limit).get("/", async |_| ()));
    let statuses = |channel: &mut _| [(); 4].map(|()| ask(channel, "/")[9..12].to_owned());
    assert_eq!(statuses(&mut channel), ["200", "200", "200", "429"]);
    channel.advance(Duration::from_millis(2500));
    assert!(ask(&mut channel, "/").contains("retry-after: 8\r\n"));
    channel.advance(8 * SECOND);
    assert_eq!(statuses(&mut channel), ["200", "429", "429", "429"]);
    channel.advance(60 * SECOND);
    assert_eq!(statuses(&mut channel), ["200", "200", "200", "429"]);
}

#[test]
fn the_limit_counts_by_client_or_by_a_key_across_all_loops() {
    let once = || RequestRateLimit::new(1, 3600 * SECOND);
    let web = WebServer::new()
        .trust_proxies(TrustedProxies::new(["127.0.0.1"]).unwrap())
        .wrap_at("/by-client", once())
        .wrap_at("/by-key", once().key(|req| req.header("key").map(String::from)))
        .get("/*", async |_| ());
    let site = Site::start(Version::HTTP_11, web);
    let clients = [
        "192.0.2.1",
        "192.0.2.2",
        "1.1.1.1, 192.0.2.1",
        "2001:db8::1",
        "2001:db8::2",
        "2001:db8:0:1::1",
    ];
    let statuses =
        clients.map(|client| site.ask("GET /by-client", &[("x-forwarded-for", client)]).status);
    assert_eq!(statuses, [200, 200, 429, 200, 429, 200]);
    assert_eq!(
        ["a", "b", "a"].map(|key| site.ask("GET /by-key", &[("key", key)]).status),
        [200, 200, 429]
    );
}

#[test]
fn a_setting_that_cannot_work_stops_the_start() {
    let web = WebServer::new;
    for (server, cause) in [
        (web().wrap(RequestTimeout::new(Duration::ZERO)), "the limit is zero"),
        (web().wrap(RequestRateLimit::new(0, SECOND)), "no request at all"),
        (web().wrap(RequestRateLimit::new(1, Duration::MAX)), "a year at most"),
        (web().wrap(RequestRateLimit::new(1, SECOND).max_keys(0)), "max_keys is zero"),
        (web().wrap(RequestIds::new().header("a b")), "RequestIds::header"),
    ] {
        let error = server.build().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
