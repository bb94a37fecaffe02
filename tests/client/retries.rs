//! A request is sent again only where that is safe.

use std::collections::HashMap;
use std::future::ready;
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures_util::future::join_all;
use netcore::{ChannelOptions, Context, EventLoopGroup, ServerBootstrap};
use netcore_http::client::{Body, Client, ClientError};
use netcore_http::{HttpAggregator, HttpError, Method, Request, Response, StatusCode, Version};
use netcore_http2::{Http2, HttpServer};
use parking_lot::Mutex;
use support::{PATIENCE, eventually};

use crate::script::{GOAWAY, OK, Peer, RESET, Script, started, text_of};
use crate::site::{Site, builder, client, seen};

/// A client with one idle connection to `script`.
fn warmed(script: &Script) -> (Client, Peer) {
    let client = client();
    let call = started(client.get(script.url()).send());
    let (peer, _) = script.answer(OK);
    text_of(call).unwrap();
    (client, peer)
}

fn had_no_response(error: &ClientError) -> bool {
    error.cause().downcast_ref() == Some(&HttpError::NoResponse)
}

#[test]
fn an_idempotent_request_is_sent_again_when_a_used_connection_ends_on_it() {
    let script = Script::new();
    for (method, key) in [(Method::PUT, "x"), (Method::POST, "idempotency-key")] {
        let (client, mut stale) = warmed(&script);
        let body = Body::reader(&b"abc"[..]).with_length(3);
        let call = started(client.request(method, script.url()).header(key, "1").body(body).send());
        let request = stale.until("abc");
        drop(stale);
        let mut fresh = script.accept();
        assert_eq!(fresh.until("abc"), request);
        fresh.say(OK);
        assert_eq!(text_of(call).unwrap(), "ok");
    }
}

#[test]
fn a_post_that_the_server_has_received_is_never_sent_again() {
    let script = Script::new();
    for resets in [false, true] {
        let (client, mut peer) = warmed(&script);
        let call = started(client.post(script.url()).body("abc").send());
        peer.until("abc");
        socket2::SockRef::from(&peer.0).set_linger(resets.then(Default::default)).unwrap();
        drop(peer);
        assert!(had_no_response(&text_of(call).unwrap_err()) && script.has_no_caller());
    }
}

#[test]
fn a_post_that_left_after_the_server_had_closed_is_sent_again() {
    let (script, loops, client) = (Script::new(), EventLoopGroup::new(1).unwrap(), client());
    let ((hand_over, handed), url) = (std::sync::mpsc::channel::<Peer>(), script.url());
    let call = loops.next().spawn(async move {
        client.get(&url).send().await?;
        // The loop cannot see this close before it has written the next request.
        drop(handed.recv().unwrap());
        client.post(&url).body("abc").send().await?.text().await
    });
    hand_over.send(script.answer(OK).0).unwrap();
    let mut fresh = script.accept();
    fresh.until("abc");
    fresh.say(OK);
    assert_eq!(call.wait().unwrap().unwrap(), "ok");
}

#[test]
fn a_request_that_ends_every_connection_is_tried_three_times_and_a_first_one_once() {
    let script = Script::new();
    let call = started(client().get(script.url()).send());
    script.answer("");
    assert!(had_no_response(&text_of(call).unwrap_err()) && script.has_no_caller());
    let (client, mut peer) = warmed(&script);
    let call = started(client.get(script.url()).send());
    peer.head();
    drop(peer);
    script.answer("");
    script.answer("");
    assert!(had_no_response(&text_of(call).unwrap_err()) && script.has_no_caller());
}

#[test]
fn a_post_is_sent_on_another_connection_when_the_server_hangs_up_on_its_handshake() {
    let (site, leaving) = (Site::new(Version::HTTP_11, true), Script::new());
    let (serving, lookups) = (([127, 0, 0, 1], site.port()).into(), AtomicUsize::new(0));
    let addresses = [serving, leaving.address, serving];
    let resolver = move |_, _| ready(Ok(vec![addresses[lookups.fetch_add(1, SeqCst)]]));
    let client = site.builder().options(ChannelOptions::new().resolver(resolver)).build().unwrap();
    seen(client.get(site.url("/inspect")).header("connection", "close"));
    let call = started(client.post(site.url("/echo")).body(Body::reader(&b"abc"[..])).send());
    leaving.accept();
    assert_eq!(text_of(call).unwrap(), "abc");
}

#[test]
fn a_post_is_sent_again_after_a_refusal_or_a_goaway_and_not_after_any_other_end() {
    let script = Script::new();
    let client = builder().protocol(Http2::new().prior_knowledge()).build().unwrap();
    let post = || started(client.post(script.url()).body(Body::reader(&b"abc"[..])).send());
    let (call, mut peer) = (post(), script.accept().greeted());
    let refused = peer.opened();
    peer.frame(RESET, 0, refused, &[0, 0, 0, 7]);
    peer.accept_next();
    text_of(call).unwrap();

    let call = post();
    let beyond = peer.opened();
    peer.frame(GOAWAY, 0, 0, &[0, 0, 0, beyond as u8 - 2, 0, 0, 0, 0]);
    let mut next = script.accept().greeted();
    next.accept_next();
    text_of(call).unwrap();

    let call = post();
    let failed = next.opened();
    next.frame(RESET, 0, failed, &[0, 0, 0, 2]);
    assert!(text_of(call).unwrap_err().to_string().contains("INTERNAL_ERROR"));
    let call = post();
    next.opened();
    drop(next);
    assert!(text_of(call).is_err() && script.has_no_caller());
}

#[test]
fn a_post_waits_for_an_http2_servers_preface_and_so_outlives_a_hang_up_before_it() {
    let script = Script::new();
    let client = builder().protocol(Http2::new().prior_knowledge()).build().unwrap();
    let post = || started(client.post(script.url()).body("abc").send());
    let (call, mut peer) = (post(), script.accept().greeted());
    peer.accept_next();
    text_of(call).unwrap();
    let call = post();
    let beyond = peer.opened();
    peer.frame(GOAWAY, 0, 0, &[0, 0, 0, beyond as u8 - 2, 0, 0, 0, 0]);
    // With some of the client's preface unread, this is a reset.
    script.accept().take(1);
    let mut serving = script.accept().greeted();
    serving.accept_next();
    text_of(call).unwrap();
}

#[test]
fn a_get_is_sent_again_when_its_http2_connection_is_lost_and_refusals_are_not_endless() {
    let script = Script::new();
    let client = builder().protocol(Http2::new().prior_knowledge()).build().unwrap();
    let get = || started(client.get(script.url()).send());
    let (call, mut peer) = (get(), script.accept().greeted());
    peer.accept_next();
    text_of(call).unwrap();
    let call = get();
    peer.opened();
    drop(peer);
    let mut peer = script.accept().greeted();
    peer.accept_next();
    text_of(call).unwrap();
    let call = get();
    for _ in 0..9 {
        let stream = peer.opened();
        peer.frame(RESET, 0, stream, &[0, 0, 0, 7]);
    }
    assert!(text_of(call).unwrap_err().to_string().contains("REFUSED_STREAM"));
}

const CALLS: usize = 10_000;
const CALLERS: usize = 16;
const RESTARTS: usize = 4;

/// Makes the calls while one server after another takes over a listener. Returns how often each was
/// served, and those that failed.
fn across_restarts(
    client: Client,
    method: fn(usize) -> Method,
) -> (HashMap<usize, usize>, Vec<(usize, ClientError)>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let served = Arc::new(Mutex::new(HashMap::<usize, usize>::new()));
    let start = || {
        let (loops, served) = (EventLoopGroup::new(1).unwrap(), served.clone());
        let http = HttpServer::new(move |pipeline| {
            let served = served.clone();
            pipeline.add_last("whole", HttpAggregator::new(64));
            pipeline.add_last("app", move |ctx: &mut Context, request: Request| {
                *served.lock().entry(request.path()[1..].parse()?).or_default() += 1;
                ctx.write_and_flush(Response::new(StatusCode::OK));
                Ok(())
            });
        });
        let server = ServerBootstrap::new(&loops, &loops).child_handler(move |p| http.install(p));
        server.listen(listener.try_clone().unwrap()).unwrap();
        loops
    };
    let (mut server, address) = (start(), listener.local_addr().unwrap());
    let (callers, next) = (EventLoopGroup::new(1).unwrap(), Arc::new(AtomicUsize::new(0)));
    let caller = |_| {
        let (client, next) = (client.clone(), next.clone());
        async move {
            let mut failed = Vec::new();
            while let number @ ..CALLS = next.fetch_add(1, SeqCst) {
                let call = client.request(method(number), format!("http://{address}/{number}"));
                failed.extend(call.send().await.err().map(|error| (number, error)));
            }
            failed
        }
    };
    let failed = callers.next().spawn(join_all((0..CALLERS).map(caller)));
    for restart in 1..=RESTARTS {
        eventually("calls are made", || next.load(SeqCst) >= restart * CALLS / (RESTARTS + 2));
        std::mem::replace(&mut server, start()).shutdown_gracefully(PATIENCE).wait().unwrap();
    }
    let failed = failed.wait().unwrap().concat();
    server.shutdown_gracefully(PATIENCE);
    (served.lock().clone(), failed)
}

#[test]
fn ten_thousand_http2_posts_across_graceful_restarts_are_each_served_once() {
    let client = builder().protocol(Http2::new().prior_knowledge()).build().unwrap();
    let (served, failed) = across_restarts(client, |_| Method::POST);
    assert!(failed.is_empty(), "{failed:?}");
    assert!(served.len() == CALLS && served.values().all(|times| *times == 1));
}

#[test]
fn ten_thousand_http1_calls_across_graceful_restarts_lose_no_get_and_repeat_no_post() {
    let method = |number| if number % 2 == 0 { Method::GET } else { Method::POST };
    let (served, failed) = across_restarts(client(), method);
    assert!(served.iter().all(|(number, times)| method(*number) == Method::GET || *times == 1));
    // HTTP/1.1 cannot say what became of a POST that arrives as its connection is being closed.
    let is_in_doubt =
        |(number, error): &_| method(*number) == Method::POST && had_no_response(error);
    assert!(failed.iter().all(is_in_doubt) && failed.len() <= CALLERS * RESTARTS, "{failed:?}");
    assert_eq!(served.len() + failed.len(), CALLS);
    eprintln!("POSTs in doubt: {}", failed.len());
}
