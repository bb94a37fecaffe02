//! What our clients read: the replies of SOCKS5 and HTTP proxies, and for `Client` whole responses,
//! with their `Location`, `Set-Cookie`, `Alt-Svc`, charsets and codings.
//!
//! It all happens in a simulation, so no address in an input reaches a real network.

#![no_main]

use std::sync::{LazyLock, mpsc};
use std::time::Duration;

use netcore::codec::DelimiterDecoder;
use netcore::proxy::Proxy;
use netcore::testing::Simulation;
use netcore::tls::{Identity, TlsClient, TlsServer, TrustRoots};
use netcore::{
    Address, Bootstrap, Bytes, Channel, ChannelFuture, ChannelOptions, Context, Error,
    EventLoopGroup, Pipeline, ServerBootstrap,
};
use netcore_fuzz::Case;
use netcore_http::client::{Client, ClientProtocol, CookieJar, Destination, Verdict};
use netcore_http::rules::Limits;

const ASKS_A_PROXY: u8 = 0;
/// With a proxy the choices are HTTP and a login, and otherwise TLS and `POST`.
const FIRST: u8 = 1;
const SECOND: u8 = 2;

/// What came of a connect, and what arrived through the tunnel.
fn tunnel<'a>(case: &Case<'_>, pieces: impl Iterator<Item = &'a [u8]>) -> (String, Vec<u8>) {
    Simulation::run(1, |sim| {
        let (loops, (accept, accepted)) = (EventLoopGroup::new(1)?, mpsc::channel());
        let server = ServerBootstrap::new(&loops, &loops).child_handler(move |pipeline| {
            accept.send(pipeline.channel().clone()).unwrap();
            pipeline.add_last("sink", |_: &mut Context, _: Bytes| Ok(()));
        });
        server.child_options(ChannelOptions::new().half_closure(true)).bind("127.0.0.1:1")?;
        let mut proxy = match case.chooses(FIRST) {
            true => Proxy::http("127.0.0.1:1")?,
            false => Proxy::socks5("127.0.0.1:1")?,
        };
        if case.chooses(SECOND) {
            proxy = proxy.credentials("user", "password");
        }
        let (keep, kept) = mpsc::channel();
        let connect = Bootstrap::new(&loops).connect_with("target:25", move |pipeline| {
            pipeline.add_last("proxy", proxy.handler());
            pipeline
                .add_last("keep", move |_: &mut Context, bytes: Bytes| Ok(_ = keep.send(bytes)));
        });
        sim.sleep(Duration::from_millis(10));
        let far = accepted.try_recv().unwrap();
        for piece in pieces {
            far.write_and_flush(piece.to_vec());
            sim.sleep(Duration::from_millis(2));
        }
        far.shutdown_output();
        sim.sleep(Duration::from_secs(5));
        let outcome = connect.result().expect("the connect outlives the proxy's end");
        let outcome = outcome.map_or_else(|error| error.to_string(), |_| "open".into());
        Ok((outcome, kept.try_iter().flatten().collect()))
    })
}

fn check_tunnel(case: &Case<'_>) {
    let whole = tunnel(case, [case.bytes].into_iter());
    assert_eq!(whole, tunnel(case, case.pieces()), "whole (left), split (right)");
    let (outcome, delivered) = whole;
    assert!(case.bytes.ends_with(&delivered) && (outcome == "open" || delivered.is_empty()));
}

static TLS: LazyLock<(TlsServer, TlsClient)> = LazyLock::new(|| {
    let made = rcgen::generate_simple_self_signed(["home", "away"].map(String::from)).unwrap();
    let identity = Identity::from_pem(made.cert.pem(), made.signing_key.serialize_pem()).unwrap();
    (TlsServer::new(identity), TlsClient::trusting(&TrustRoots::from_pem(made.cert.pem()).unwrap()))
});

/// A protocol that follows `Alt-Svc`, and never connects.
struct Announced;

impl ClientProtocol for Announced {
    fn alt_svc(&self) -> Option<&str> {
        Some("h3")
    }

    fn connect(&self, destination: &Destination<'_>) -> Option<ChannelFuture> {
        if let (true, Address::Host(name, port)) = (destination.is_announced, destination.address) {
            assert!(Some(&name[..]) == destination.origin.host_str() && *port > 0);
        }
        None
    }

    fn install(&self, _: &mut Pipeline<'_>, _: &Limits) {}

    fn open_stream(&self, _: &Channel, _: Box<dyn FnOnce(&mut Pipeline<'_>) + Send>) {}

    fn judge(&self, _: &Error) -> Verdict {
        Verdict::Failed
    }
}

/// The heads of the requests of one call. Each gets the next response of `case`, where 0xff parts them.
fn requests(case: &Case<'_>) -> Vec<Bytes> {
    let responses: Vec<_> = case.bytes.split(|&byte| byte == 0xff).map(Vec::from).collect();
    let responses = std::sync::Arc::new(std::sync::Mutex::new(responses.into_iter().cycle()));
    Simulation::run(1, |sim| {
        let (loops, (keep, kept)) = (sim.on("home", || EventLoopGroup::new(1))?, mpsc::channel());
        sim.set_name("away", &["home"]);
        for port in [80, 443] {
            let (responses, keep) = (responses.clone(), keep.clone());
            let server = ServerBootstrap::new(&loops, &loops).child_handler(move |pipeline| {
                let (responses, keep) = (responses.clone(), keep.clone());
                if port == 443 {
                    pipeline.add_last("tls", TLS.0.handler());
                }
                pipeline.add_last("heads", DelimiterDecoder::new(1 << 16, "\r\n\r\n"));
                pipeline.add_last("answer", move |ctx: &mut Context, head: Bytes| {
                    keep.send(head).unwrap();
                    ctx.write(responses.lock().unwrap().next().unwrap());
                    ctx.close();
                    Ok(())
                });
            });
            server.bind(("0.0.0.0", port))?;
        }
        let client = Client::builder().no_proxy().tls(TLS.1.clone()).protocol(Announced);
        let client = client.cookies(CookieJar::new()).max_redirects(3).max_body_bytes(1 << 16);
        let (client, url) =
            (client.build()?, if case.chooses(FIRST) { "https://home/" } else { "http://home/" });
        let call = if case.chooses(SECOND) { client.post(url) } else { client.get(url) };
        let _ = call.bearer_auth(TOKEN).send().wait().and_then(|response| response.text().wait());
        sim.sleep(Duration::from_secs(1));
        Ok(kept.try_iter().collect())
    })
}

const TOKEN: &str = "secret";

fn check_call(case: &Case<'_>) {
    const SENT: [&str; 7] = [
        "accept",
        "accept-encoding",
        "authorization",
        "content-length",
        "cookie",
        "host",
        "user-agent",
    ];
    let (heads, mut has_left_home) = (requests(case), false);
    // The first request and three redirects, each of which may be sent again eight times.
    assert!((1..=4 * 9).contains(&heads.len()), "{heads:?}");
    for head in heads {
        let head = String::from_utf8_lossy(&head).to_lowercase();
        let lines: Vec<_> = head.split("\r\n").collect();
        assert!(lines.iter().all(|line| !line.contains(['\r', '\n', '\0'])), "{head:?}");
        assert!(lines[0].split(' ').count() == 3 && lines[0].ends_with(" http/1.1"), "{head:?}");
        let is_ours = |line: &&str| SENT.contains(&line.split(':').next().unwrap());
        assert!(lines[1..].iter().all(is_ours), "a server has added a header: {head:?}");
        has_left_home |= !lines.contains(&"host: home");
        let has_token = lines.contains(&&*format!("authorization: bearer {TOKEN}"));
        assert!(!(has_left_home && has_token), "the token has left its origin: {head:?}");
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(case) = Case::new(input) else { return };
    if case.chooses(ASKS_A_PROXY) { check_tunnel(&case) } else { check_call(&case) }
});
