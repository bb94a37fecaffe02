//! How many connections there are, and when they go.

use std::pin::pin;
use std::task::{Context, Waker};
use std::time::Duration;

use futures_util::future::join_all;
use netcore::{Error, EventLoopGroup};
use netcore_http::Version;
use netcore_http::client::{Body, Step};
use support::{PATIENCE, eventually};

use crate::connecting::refusing;
use crate::script::{OK, Script, started, text_of};
use crate::site::{Site, builder, client, seen};

fn open_at(site: &Site) -> u64 {
    site.workers().loops()[0].metrics().channels
}

#[test]
fn many_calls_share_one_http2_connection_or_a_bounded_number_of_http1_ones() {
    let loops = EventLoopGroup::new(1).unwrap();
    for site in Site::all() {
        let client = site.builder().max_connections(4).build().unwrap();
        let calls = (0..300).map(|number| {
            let call = client.post(site.url("/echo")).body(number.to_string()).send();
            async { call.await?.text().await }
        });
        let echoes = loops.next().spawn(join_all(calls)).wait().unwrap();
        for (number, echo) in echoes.into_iter().enumerate() {
            assert_eq!(echo.unwrap(), number.to_string());
        }
        let most = if site.version == Version::HTTP_2 { 1 } else { 4 };
        assert!(site.connections() <= most, "{}", site.connections());
    }
}

#[test]
fn a_call_in_line_keeps_its_deadline_and_is_never_sent_once_given_up() {
    let (script, client) = (Script::new(), builder().max_connections(1).build().unwrap());
    let first = started(client.get(script.url()).send());
    let (mut peer, _) = script.answer("");
    let late = client.get(script.url() + "late").timeout(Duration::from_millis(50));
    let error = late.send().wait().unwrap_err();
    assert!(error.is_timeout() && error.step() == Step::Connect, "{error}");
    let dropped = client.get(script.url() + "dropped").send();
    assert!(pin!(dropped).poll(&mut Context::from_waker(Waker::noop())).is_pending());
    let last = started(client.get(script.url() + "last").send());
    peer.say(OK);
    assert!(peer.head().starts_with("GET /last "));
    peer.say(OK);
    assert_eq!([first, last].map(|call| text_of(call).unwrap()), ["ok", "ok"]);
}

#[test]
fn every_call_in_line_hears_that_the_server_is_down() {
    let (closed, loops) = (refusing(), EventLoopGroup::new(1).unwrap());
    let client = builder().max_connections(2).build().unwrap();
    let calls = (0..100).map(|_| client.get(format!("http://{}/", closed.1)).send());
    for result in loops.next().spawn(join_all(calls)).wait().unwrap() {
        let kind = result.unwrap_err().cause().io_kind();
        assert_eq!(kind, Some(std::io::ErrorKind::ConnectionRefused));
    }
}

#[test]
fn an_idle_connection_is_closed_and_then_keeps_no_loop_alive() {
    for site in Site::all() {
        let loops = EventLoopGroup::new(1).unwrap();
        let client = site.builder().idle_timeout(Duration::from_millis(100)).build().unwrap();
        loops.next().spawn(client.get(site.url("/inspect")).send()).wait().unwrap().unwrap();
        let ended = loops.termination();
        drop(loops);
        eventually("the loop stops", || ended.is_done());
        assert_eq!(seen(client.get(site.url("/inspect")))["method"], "GET");
    }
}

#[test]
fn a_dropped_client_finishes_the_body_in_flight_and_then_closes() {
    for site in Site::all() {
        let client = site.builder().idle_timeout(Duration::MAX).build().unwrap();
        let (mut sender, body) = Body::channel();
        sender.push("a");
        let echo = client.post(site.url("/echo")).body(body).send().wait().unwrap();
        seen(client.get(site.url("/inspect")));
        drop(client);
        sender.push("b");
        sender.finish(Default::default());
        assert_eq!(echo.text().wait().unwrap(), "ab");
        // A single worker is its own boss, and has the listener.
        eventually("the connections close", || open_at(&site) <= 1);
    }
}

#[test]
fn a_graceful_shutdown_does_not_wait_for_idle_connections() {
    for site in Site::all() {
        let loops = EventLoopGroup::new(1).unwrap();
        let client = site.builder().idle_timeout(Duration::MAX).loops(&loops).build().unwrap();
        seen(client.get(site.url("/inspect")));
        let ended = loops.shutdown_gracefully(10 * PATIENCE);
        eventually("the loop stops", || ended.is_done());
        let error = client.get(site.url("/inspect")).send().wait().unwrap_err();
        assert!(matches!(error.cause(), Error::ShutDown), "{error}");
    }
}

#[test]
fn a_server_that_is_shutting_down_still_makes_the_calls_of_its_last_requests() {
    for site in Site::all() {
        let (inner, url) = (site.client(), site.url("/inspect"));
        let (entered, has_entered) = std::sync::mpsc::channel();
        let gateway = netcore_http::web::WebServer::new().get("/", async move |request| {
            entered.send(()).unwrap();
            while !request.channel().unwrap().event_loop().is_shutting_down() {
                netcore::task::sleep(Duration::from_millis(5)).await;
            }
            inner.get(&url).send().await?.bytes().await?;
            Ok(inner.get(&url).send().await?.status().to_string())
        });
        let gateway = gateway.bind("127.0.0.1:0").unwrap();
        let call = started(client().get(format!("http://{}/", gateway.local_address())).send());
        has_entered.recv_timeout(PATIENCE).unwrap();
        let ended = gateway.stop(10 * PATIENCE);
        assert_eq!(text_of(call).unwrap(), "200 OK");
        eventually("the gateway stops", || ended.is_done());
    }
}

#[test]
fn past_the_limit_of_origins_the_idle_ones_that_were_called_longest_ago_are_closed() {
    for site in [Version::HTTP_11, Version::HTTP_2].map(|version| Site::new(version, false)) {
        let client = site.builder().connect_to(("127.0.0.1", site.port())).max_origins(8);
        let loops = EventLoopGroup::new(1).unwrap();
        let client = client.idle_timeout(Duration::MAX).loops(&loops).build().unwrap();
        let (mut sender, body) = Body::channel();
        sender.push("a");
        let echo = client.post("http://busy.test/echo").body(body).send().wait().unwrap();
        for number in 0..40 {
            let call = client.get(format!("http://n{number}.test/inspect")).send();
            loops.next().spawn(async { call.await?.bytes().await }).wait().unwrap().unwrap();
            seen(client.get("http://favourite.test/inspect"));
        }
        // A single worker is its own boss, and has the listener.
        eventually("the connections close", || open_at(&site) <= 8 + 1 + 1);
        assert_eq!(site.connections(), 42);
        sender.finish(Default::default());
        assert_eq!(echo.text().wait().unwrap(), "a");
    }
}
