//! When the client keeps off HTTP/3, or leaves it, though it was announced (RFC 7838).

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use netcore::testing::Simulation;
use netcore::{Context, Message};
use netcore_http::client::Client;
use netcore_http::web::{self, Config};
use netcore_http::{Response, StatusCode, Version};
use netcore_http3::{Http3, Http3Server};

use crate::plug_ins::{H1, H3, announce_elsewhere, client, timed, versions, web};
use crate::script::{SECOND, simulate, tls};

fn following(sim: &Simulation) -> Client {
    client(sim, |builder| builder.protocol(Http3::new()))
}

/// The version of a call that comes `seconds` after responses with these statuses and headers.
fn version_after(responses: &'static [(u16, &[(&str, &str)])], seconds: u32) -> Version {
    simulate(|sim| {
        let server = web().protocol(Http3::new().announce(None)).get("/#nth", async |request| {
            let (status, headers) = responses[request.param::<usize>("nth")?];
            let mut response = web::Response::new(StatusCode::from_u16(status).unwrap());
            headers.iter().for_each(|(name, value)| response.append_header(name, value));
            Ok(response)
        });
        let _server = sim.on("server", || server.bind("0.0.0.0:443").unwrap());
        let client = following(sim);
        for nth in 0..responses.len() {
            client.get(format!("https://server/{nth}")).send().wait().unwrap();
        }
        sim.sleep(seconds * SECOND);
        timed(sim, &client).0
    })
}

#[test]
fn an_announcement_does_not_count_if_it_is_stale_withdrawn_or_in_a_421() {
    const OFFER: (&str, &str) = ("alt-svc", r#"h3=":443"; ma=600"#);
    const CLEAR: (&str, &str) = ("alt-svc", "clear");
    let heeded = [
        version_after(&[(200, &[OFFER, ("age", "100")])], 200),
        version_after(&[(404, &[("alt-svc", r#"h3=":443"; ma=99999999999999999999"#)])], 200),
    ];
    let ignored = [
        version_after(&[(200, &[OFFER, ("age", "500")])], 200),
        version_after(&[(200, &[OFFER, ("age", "600")])], 1),
        version_after(&[(421, &[OFFER])], 1),
        version_after(&[(200, &[OFFER, CLEAR])], 1),
        version_after(&[(200, &[("alt-svc", r#"h3=":443", clear"#)])], 1),
        version_after(&[(200, &[OFFER]), (200, &[CLEAR])], 1),
    ];
    assert_eq!((heeded, ignored), ([H3; 2], [H1; 6]));
}

#[test]
fn a_call_that_the_alternative_answers_with_421_goes_by_tcp_and_so_do_later_ones() {
    simulate(|sim| {
        let ((_server, loops), seen) = (announce_elsewhere(sim), Arc::new(AtomicUsize::new(0)));
        let counted = seen.clone();
        let stranger = Http3Server::new(&loops, &tls().0, move |pipeline| {
            counted.fetch_add(1, Ordering::Relaxed);
            pipeline.add_last("stranger", |ctx: &mut Context, _: Message| {
                ctx.write_and_flush(Response::new(StatusCode::MISDIRECTED_REQUEST));
                Ok(())
            });
        });
        stranger.bind("0.0.0.0:8443").unwrap();
        assert_eq!(versions(sim, &following(sim)), [H1; 4]);
        assert_eq!(seen.load(Ordering::Relaxed), 1);
    });
}

#[test]
fn no_call_is_lost_to_a_server_that_turns_the_quic_connection_away_after_its_handshake() {
    simulate(|sim| {
        let full = web().config(Config::new().max_connections(1)).protocol(Http3::new());
        let _server = sim.on("server", || full.bind("0.0.0.0:443").unwrap());
        let client = following(sim);
        for _ in 0..20 {
            assert_eq!(client.post("https://server/").send().wait().unwrap().version(), H1);
        }
    });
}

#[test]
fn calls_go_by_tcp_within_seconds_of_a_crash_and_a_post_is_never_sent_twice() {
    for is_post in [false, true] {
        simulate(|sim| {
            let main =
                || web().get("/", async |_| "hello").protocol(Http3::new()).bind("0.0.0.0:443");
            sim.start("server", main).unwrap();
            let client = following(sim);
            assert_eq!(versions(sim, &client), [H1, H3]);
            sim.crash("server");
            sim.restart("server").unwrap();
            let call = if is_post {
                client.post("https://server/")
            } else {
                client.get("https://server/")
            };
            let first = call.timeout(5 * SECOND).send().wait();
            let expected = if is_post { Err(true) } else { Ok(H1) };
            assert_eq!(first.map(|it| it.version()).map_err(|it| it.is_timeout()), expected);
            let (version, taken) = timed(sim, &client);
            assert!(version == H1 && taken < SECOND, "{version:?} after {taken:?}");
        });
    }
}

#[test]
fn a_slow_answer_or_a_wait_for_a_stream_is_no_reason_to_leave() {
    simulate(|sim| {
        let options = netcore_http3::Http3Options::new().max_concurrent_streams(1);
        let server = web().protocol(Http3::with_options(&options)).get("/", async |_| {
            netcore::task::sleep(10 * SECOND).await;
            "late"
        });
        let _server = sim.on("server", || server.bind("0.0.0.0:443").unwrap());
        let client = following(sim);
        assert_eq!(versions(sim, &client), [H1, H3]);
        let calls = [(); 2].map(|()| client.get("https://server/").send());
        let responses = sim.block_on(futures_util::future::join_all(calls));
        assert!(responses.into_iter().all(|response| response.unwrap().version() == H3));
        assert_eq!(versions(sim, &client), [H3]);
    });
}
