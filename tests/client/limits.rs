//! Time limits, and giving a call up.

use std::pin::pin;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Waker};
use std::time::Duration;

use netcore::Error;
use netcore_http::HttpError;
use netcore_http::client::{Call, ClientError, ClientFault, Step};
use netcore_http2::{Http2, Http2Options};
use support::eventually;

use crate::connecting::Silent;
use crate::script::{Peer, Script, started, text_of};
use crate::site::{Site, builder, client, seen};

const SHORT: Duration = Duration::from_millis(200);

#[track_caller]
fn timeout_of(call: Call) -> ClientError {
    let error = call.send().wait().and_then(|response| response.bytes().wait()).unwrap_err();
    assert!(error.is_timeout(), "{error}");
    error
}

#[test]
fn connecting_is_limited_at_each_of_its_steps() {
    let (silent, mute) = (Silent::new(), Script::new());
    let short = || builder().connect_timeout(SHORT);
    let trusting = short().tls(support::authority::Authority::new().client());
    for (client, url, step) in [
        (short(), format!("http://{}/", silent.address), Step::Connect),
        (builder().timeout(SHORT), format!("http://{}/", silent.address), Step::Connect),
        (short().proxy(&format!("socks5://{}", mute.address)), mute.url(), Step::Proxy),
        (trusting, format!("https://{}/", mute.address), Step::Tls),
    ] {
        let error = timeout_of(client.build().unwrap().get(url));
        // On a busy machine the time may be up a step sooner.
        assert!(error.step() == step || error.step() == Step::Connect, "{error}");
    }
}

#[test]
fn a_late_head_and_a_stalled_body_end_the_call_in_every_version() {
    for site in Site::all() {
        let error =
            timeout_of(site.builder().head_timeout(SHORT).build().unwrap().get(site.url("/hang")));
        assert_eq!(error.cause().downcast_ref(), Some(&HttpError::HeadTimeout(SHORT)));
        assert_eq!(error.step(), Step::Head);
        let client = site.builder().stall_timeout(SHORT).build().unwrap();
        let error = timeout_of(client.get(site.url("/stall")));
        assert_eq!(error.cause().downcast_ref(), Some(&HttpError::BodyTimeout(SHORT)));
        assert_eq!(error.step(), Step::Body);
    }
}

#[test]
fn the_limit_on_the_whole_call_covers_the_head_and_the_body_and_spares_the_next_call() {
    for site in Site::all() {
        let client = site.client();
        for path in ["/hang", "/stall", "/redirect/302?/stall"] {
            let error = timeout_of(client.get(site.url(path)).timeout(SHORT));
            assert!(matches!(error.cause(), Error::TimedOut(SHORT)), "{error}");
        }
        eventually("the server is told", || site.counts.hanging.load(SeqCst) == 0);
        assert_eq!(seen(client.get(site.url("/inspect")))["method"], "GET");
    }
}

#[test]
fn no_limit_is_too_long_to_set() {
    for (site, limit) in Site::all().zip([Duration::MAX, Duration::from_secs(1 << 62)].repeat(2)) {
        let client = site.builder().connect_timeout(limit).head_timeout(limit).timeout(limit);
        let client = client.stall_timeout(limit).idle_timeout(limit).build().unwrap();
        assert_eq!(seen(client.get(site.url("/inspect")))["method"], "GET");
    }
}

#[test]
fn a_server_that_takes_none_of_a_request_ends_the_call() {
    let (deaf, client) = (Script::new(), builder().stall_timeout(SHORT).build().unwrap());
    assert_eq!(timeout_of(client.post(deaf.url()).body(vec![0; 32 << 20])).step(), Step::Send);
}

#[test]
fn dropping_a_call_cancels_it_and_spares_a_shared_connection() {
    for site in Site::all() {
        let client = site.client();
        {
            let call = pin!(client.get(site.url("/hang")).send());
            assert!(call.poll(&mut Context::from_waker(Waker::noop())).is_pending());
            eventually("the request is served", || site.counts.hanging.load(SeqCst) == 1);
        }
        eventually("the server is told", || site.counts.hanging.load(SeqCst) == 0);
        seen(client.get(site.url("/inspect")));
        assert_eq!(site.connections() == 1, site.version == netcore_http::Version::HTTP_2);
    }
}

#[test]
fn interim_responses_cannot_keep_a_call_going_for_ever() {
    let script = Script::new();
    let call = started(client().get(script.url()).send());
    let _peer = script.answer("HTTP/1.1 102 Processing\r\n\r\n".repeat(129));
    let error = call.join().unwrap().unwrap_err();
    assert_eq!(error.cause().downcast_ref(), Some(&ClientFault::TooManyInterimResponses(128)));
}

#[test]
fn an_http2_server_that_takes_none_of_a_request_or_never_greets_is_a_timeout() {
    let deaf = Script::new();
    let client = builder().protocol(Http2::new().prior_knowledge()).stall_timeout(SHORT);
    let client = client.build().unwrap();
    let call = started(client.post(deaf.url()).body(vec![0; 1 << 20]).send());
    let _peer = deaf.accept().greeted();
    let error = call.join().unwrap().unwrap_err();
    assert!(error.is_timeout() && error.to_string().contains("window"), "{error}");

    let http2 = Http2::with_options(&Http2Options::new().settings_timeout(SHORT));
    let client = builder().protocol(http2.prior_knowledge()).build().unwrap();
    timeout_of(client.get(deaf.url()));
}

#[test]
fn an_http2_connection_is_given_up_when_two_calls_in_a_row_get_no_answer_in_time() {
    let script = Script::new();
    let client = builder().protocol(Http2::new().prior_knowledge()).build().unwrap();
    let get = || started(client.get(script.url()).send());
    // A call whose time is up before it has left says nothing of the connection.
    let miss = |peer: &mut Peer| loop {
        if timeout_of(client.get(script.url()).timeout(SHORT)).step() == Step::Head {
            break peer.opened();
        }
    };
    let (mut call, mut peer) = (get(), script.accept().greeted());
    for _ in 0..2 {
        peer.accept_next();
        text_of(call).unwrap();
        miss(&mut peer);
        call = get();
    }
    peer.accept_next();
    text_of(call).unwrap();
    miss(&mut peer);
    miss(&mut peer);
    let call = get();
    let mut fresh = script.accept().greeted();
    fresh.accept_next();
    text_of(call).unwrap();
}
