//! The web server's parts for services: proxies, ids, cookies, rate limits, settings and tower.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::{StreamExt, stream};
use netcore::testing::{EmbeddedChannel, Simulation};
use netcore::{Bytes, Context, Message};
use netcore_http::client::{Client, ClientResponse};
use netcore_http::web::{
    Cookie, CookieKey, Env, RequestIds, RequestRateLimit, Response, Sessions, TrustedProxies,
    WebServer,
};
use netcore_http::{Method, Request, RequestHead};

use crate::{KIB, MIB, check, letters};

/// Runs `test` with a way to ask `server` for `/` with one header.
fn asking<T>(
    server: WebServer,
    test: impl FnOnce(&dyn Fn(&str, &str) -> ClientResponse) -> T,
) -> T {
    Simulation::run(1, |_| {
        let (_server, client) = (server.bind("127.0.0.1:80")?, Client::new());
        let call = |name: &str, value: &str| client.get("http://127.0.0.1/").header(name, value);
        Ok(test(&|name, value| call(name, value).send().wait().unwrap()))
    })
}

fn text(response: ClientResponse) -> String {
    response.error_for_status().unwrap().text().wait().unwrap()
}

#[test]
fn a_client_is_found_in_32_hops() {
    for (name, start) in [("x-forwarded-for", ""), ("forwarded", "for=")] {
        check(32, 2 * MIB, |hops| {
            let server = WebServer::new()
                .trust_proxies(TrustedProxies::new(["127.0.0.1", "10.0.0.1"]).unwrap())
                .get("/", async |request| request.client_address().unwrap().to_string());
            let proxies = format!(",{start}10.0.0.1").repeat(hops.min(4000) - 1);
            let value = format!("{start}192.0.2.1{proxies}");
            asking(server, |ask| text(ask(name, &value)) == "192.0.2.1")
        });
    }
}

#[test]
fn an_id_of_128_characters_is_kept() {
    check(128, 2 * MIB, |length| {
        let server =
            WebServer::new().wrap(RequestIds::new()).get("/", async |request| request.id());
        let id = "x".repeat(length.min(60_000));
        asking(server, |ask| text(ask("x-request-id", &id)) == id)
    });
}

#[test]
fn eight_cookies_of_one_name_are_tried_for_a_signature_or_a_session() {
    let signing = || {
        let key = CookieKey::new([7; 32]).unwrap();
        WebServer::new().state(key).get("/", async |request| {
            let is_known = request.signed_cookie("a", request.state()).is_some();
            let cookie = Cookie::new("a", "1").signed(request.state());
            Response::ok().with_header("known", is_known.to_string()).with_cookie(cookie)
        })
    };
    let remembering = || {
        WebServer::new().wrap(Sessions::new()).get("/", async |request| {
            let session = request.session().await?;
            let is_known = session.get::<u8>("a").is_some();
            session.insert("a", 1)?;
            Ok(Response::ok().with_header("known", is_known.to_string()))
        })
    };
    for server in [signing as fn() -> WebServer, remembering] {
        check(8, 2 * MIB, |count| {
            asking(server(), |ask| {
                let first = ask("cookie", "");
                let valid =
                    first.headers().get_str("set-cookie").unwrap().split(';').next().unwrap();
                let (name, value) = valid.split_once('=').unwrap();
                let others = format!("{name}={}; ", "A".repeat(value.len()));
                let answer = ask("cookie", &(others.repeat(count.min(500) - 1) + valid));
                answer.headers().get_str("known").unwrap() == "true"
            })
        });
    }
}

#[test]
fn a_rate_limit_remembers_as_many_keys_as_it_is_told() {
    check(1000, 256 * KIB, |count| {
        let limit = RequestRateLimit::new(1, Duration::from_secs(3600)).max_keys(1000);
        let limit = limit.key(|request| request.target().to_owned());
        let application = WebServer::new().wrap(limit).get("/", async |_| ()).build().unwrap();
        let mut channel = EmbeddedChannel::new(|pipeline| application.install(pipeline));
        let mut is_served = |key| {
            channel.write_inbound(Request::new(Method::GET, format!("/?{key}")).unwrap());
            channel.read_outbound::<netcore_http::Response>().unwrap().status() != 429
        };
        assert!((0..count.min(8000)).all(&mut is_served));
        !is_served(0)
    });
}

#[test]
fn references_in_an_env_file_make_a_value_of_1_mib_and_nest_32_deep() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let reads = |text: String, refusal: &str| {
        std::fs::write(&file, text).unwrap();
        let error = Env::from_file(&file).err();
        error.inspect(|error| assert!(error.to_string().contains(refusal), "{error}")).is_none()
    };
    check(MIB, 8 * MIB, |size| {
        // The size in binary: each line doubles the value, and may add a letter.
        let line = |bit: u32| format!("V={}${{V}}${{V}}\n", "x".repeat(size >> bit & 1));
        reads((0..32).rev().map(line).fold("V=\n".into(), |all, line| all + &line), "1 MiB")
    });
    check(32, 4 * MIB, |depth| {
        reads(format!("V={}{}", "${NOT_SET:-".repeat(depth), "}".repeat(depth)), "32 deep")
    });
}

#[test]
fn a_tower_service_that_stops_reading_has_64_kib_drawn_for_it() {
    let service = axum::Router::new().fallback(async |body: axum::body::Body| {
        let mut pieces = body.into_data_stream();
        pieces.next().await;
        pending::<()>().await
    });
    let application = WebServer::new().service("/", service).build().unwrap();
    let taken = Arc::new(AtomicUsize::new(0));
    let counted = taken.clone();
    let mut channel = EmbeddedChannel::new(|pipeline| {
        pipeline.add_last("count", move |ctx: &mut Context, message: Message| {
            counted.fetch_add(message.downcast_ref().map_or(0, Bytes::len), Ordering::Relaxed);
            ctx.fire_read(message);
            Ok(())
        });
        application.install(pipeline);
    });
    channel.write_inbound(RequestHead::new(Method::POST, "/").unwrap());
    letters(16 * MIB).for_each(|piece| channel.write_inbound(piece));
    // As much again may wait in the request's own stream, and each is passed by one piece.
    let taken = taken.load(Ordering::Relaxed);
    assert!((64 * KIB..=2 * (64 + 16) * KIB).contains(&taken), "{taken} bytes");
}

#[test]
fn a_tower_service_is_asked_for_little_more_than_its_client_takes() {
    let made = Arc::new(AtomicUsize::new(0));
    let counted = made.clone();
    let service = axum::Router::new().fallback(move || {
        let pieces = letters(1024 * MIB).map(move |piece| {
            counted.fetch_add(piece.len(), Ordering::Relaxed);
            Ok::<_, netcore::Error>(piece)
        });
        std::future::ready(axum::body::Body::from_stream(stream::iter(pieces)))
    });
    let application = WebServer::new().service("/", service).build().unwrap();
    let mut channel = EmbeddedChannel::new(|pipeline| application.install(pipeline));
    channel.set_peer_reading(false);
    channel.write_inbound(Request::new(Method::GET, "/").unwrap());
    channel.advance(Duration::from_secs(1));
    let made = made.load(Ordering::Relaxed);
    assert!((64 * KIB..=(64 + 16) * KIB).contains(&made), "{made} bytes");
}
