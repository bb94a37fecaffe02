//! The HTTP client and the proxy handlers, in a simulation. Both ends count toward each cap on memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::future::join_all;
use netcore::codec::DelimiterDecoder;
use netcore::handler::{ChunkedInput, ChunkedWriter};
use netcore::proxy::{Proxy, TunnelError};
use netcore::testing::Simulation;
use netcore::{Bootstrap, Bytes, Context, EventLoopGroup, Result, ServerBootstrap};
use netcore_http::HttpError;
use netcore_http::client::{Client, ClientError, ClientFault, CookieJar, Url};

use crate::{KIB, MIB, check, letters};

const URL: &str = "http://server/";
const EMPTY: &str = "HTTP/1.1 204 \r\n\r\n";
const UNFINISHED: &str = "HTTP/1.1 200 \r\nContent-Length: 2\r\n\r\nx";

/// Runs `test` beside a server that calls `answer` with the number of each request.
fn with_server<T>(
    answer: impl Fn(&mut Context<'_>, usize) + Send + Sync + 'static,
    test: impl FnOnce(&Simulation, Client) -> Result<T>,
) -> T {
    Simulation::run(1, |sim| {
        let loops = sim.on("server", || EventLoopGroup::new(1))?;
        let shared = Arc::new((answer, AtomicUsize::new(0)));
        let server = ServerBootstrap::new(&loops, &loops).child_handler(move |pipeline| {
            let shared = shared.clone();
            pipeline.add_last("chunks", ChunkedWriter::new());
            pipeline.add_last("heads", DelimiterDecoder::new(KIB, "\r\n\r\n"));
            pipeline.add_last("answer", move |ctx: &mut Context, _: Bytes| {
                (shared.0)(ctx, shared.1.fetch_add(1, Ordering::Relaxed));
                Ok(())
            });
        });
        server.bind("0.0.0.0:80")?;
        test(sim, Client::builder().connect_to("server:80").build()?)
    })
}

fn says(text: impl Into<Bytes>) -> impl Fn(&mut Context<'_>, usize) + Send + Sync + 'static {
    let text = text.into();
    move |ctx, _| ctx.write_and_flush(text.clone())
}

/// The listener is one socket, and each connection two.
fn connections(sim: &Simulation) -> usize {
    (sim.open_sockets() - 1) / 2
}

/// Whether it has succeeded. The only way in which it may fail is `refusal`.
#[track_caller]
fn passes<T, E>(result: Result<T, ClientError>, refusal: E) -> bool
where
    E: std::error::Error + PartialEq + Send + Sync + 'static,
{
    let check = |error: &ClientError| assert_eq!(error.cause().downcast_ref(), Some(&refusal));
    result.inspect_err(check).is_ok()
}

#[track_caller]
fn assert_elapsed(sim: &Simulation, seconds: u64) {
    let error = sim.elapsed().abs_diff(Duration::from_secs(seconds));
    assert!(error <= Duration::from_millis(10), "it ended at {:?}", sim.elapsed());
}

#[test]
fn a_call_follows_10_redirects_and_takes_128_interim_responses() {
    check(10, MIB, |count| {
        let answer = move |ctx: &mut Context<'_>, nth| {
            let moved = "HTTP/1.1 302 \r\nLocation: /\r\nContent-Length: 0\r\n\r\n";
            ctx.write_and_flush(if nth < count { moved } else { EMPTY }.as_bytes());
        };
        with_server(answer, |_, client| {
            Ok(passes(client.get(URL).send().wait(), ClientFault::TooManyRedirects(10)))
        })
    });
    check(128, 2 * MIB, |count| {
        let answer = says("HTTP/1.1 103 \r\n\r\n".repeat(count.min(20_000)) + EMPTY);
        with_server(answer, |_, client| {
            Ok(passes(client.get(URL).send().wait(), ClientFault::TooManyInterimResponses(128)))
        })
    });
}

#[test]
fn a_body_that_is_read_whole_has_64_mib() {
    check(64 * MIB, 130 * MIB, |size| {
        let answer = move |ctx: &mut Context<'_>, _| {
            ctx.write(format!("HTTP/1.1 200 \r\nContent-Length: {size}\r\n\r\n").into_bytes());
            ctx.write_and_flush(ChunkedInput::from_chunks(letters(size)));
        };
        with_server(answer, |_, client| {
            let body = client.get(URL).send().wait()?.bytes().wait();
            Ok(passes(body, HttpError::BodyTooLarge { limit: 64 << 20 }))
        })
    });
}

#[test]
fn a_compressed_body_grows_to_1_gib_and_is_never_held() {
    const BLOCK: usize = 128 * KIB;
    check(1024 * MIB, 4 * MIB, |size| {
        // RFC 8878, section 3.1.1.2: blocks that each repeat one byte, and an empty last one.
        let mut frame = vec![0x28, 0xb5, 0x2f, 0xfd, 0, 7 << 3];
        for length in (0..size).step_by(BLOCK).map(|done| BLOCK.min(size - done)) {
            frame.extend(&(length << 3 | 2).to_le_bytes()[..3]);
            frame.push(b'x');
        }
        frame.extend([1, 0, 0]);
        let head = "HTTP/1.1 200 \r\nContent-Encoding: zstd\r\nContent-Length";
        let head = format!("{head}: {}\r\n\r\n", frame.len());
        with_server(says([head.into_bytes(), frame].concat()), |sim, client| {
            let mut response = client.get(URL).send().wait()?;
            let drained = sim.block_on(async {
                while response.chunk().await?.is_some() {}
                Ok(())
            });
            Ok(passes(drained, HttpError::BodyTooLarge { limit: 1 << 30 }))
        })
    });
}

#[test]
fn an_origin_gets_256_connections_and_further_calls_wait_in_line() {
    check(256, 16 * MIB, |count| {
        with_server(says(EMPTY), |sim, client| {
            let calls = (0..count.min(2048)).map(|_| client.get(URL).send());
            assert!(sim.block_on(join_all(calls)).iter().all(Result::is_ok));
            assert_eq!(connections(sim), count.min(256));
            Ok(connections(sim) == count)
        })
    });
}

#[test]
fn connections_are_kept_to_512_origins() {
    check(512, 16 * MIB, |count| {
        with_server(says(EMPTY), |sim, client| {
            for nth in 0..count.min(2048) {
                client.get(format!("http://origin-{nth}/")).send().wait()?;
            }
            sim.sleep(Duration::from_secs(1));
            assert!(connections(sim) <= 512, "{} are open", connections(sim));
            Ok(connections(sim) == count)
        })
    });
}

#[test]
fn a_call_waits_30_seconds_to_connect_60_for_a_head_or_a_body_and_90_in_line() {
    let times_out = |seconds, sim: &Simulation, client: Client| {
        let body = client.get(URL).send().wait().and_then(|response| response.bytes().wait());
        assert!(body.unwrap_err().is_timeout());
        assert_elapsed(sim, seconds);
        Ok(())
    };
    with_server(says(EMPTY), |sim, client| {
        sim.partition("test", "server");
        times_out(30, sim, client)
    });
    with_server(says("HTTP/1.1 200"), |sim, client| times_out(60, sim, client));
    with_server(says(UNFINISHED), |sim, client| times_out(60, sim, client));
    with_server(says(UNFINISHED), |sim, _| {
        let client = Client::builder().max_connections(1).stall_timeout(Duration::MAX).build()?;
        let _unfinished = client.get(URL).send().wait()?;
        times_out(90, sim, client)
    });
}

#[test]
fn a_connection_with_no_call_is_kept_for_60_seconds() {
    with_server(says(EMPTY), |sim, client| {
        client.get(URL).send().wait()?;
        assert!(sim.run_until(Duration::from_secs(100), || connections(sim) == 0));
        assert_elapsed(sim, 60);
        Ok(())
    });
}

#[test]
fn a_jar_takes_cookies_of_4_kib_180_for_a_domain_and_3000_in_all() {
    let url = |nth: usize| Url::parse(&format!("http://host-{nth}.test/")).unwrap();
    check(4 * KIB, MIB, |size| {
        CookieJar::new().set(&url(0), &format!("a={}", "x".repeat(size.min(64 * KIB) - 2)))
    });
    let keeps_the_first = |count: usize, host: fn(usize) -> usize| {
        let jar = CookieJar::new();
        (0..count).for_each(|nth| assert!(jar.set(&url(host(nth)), &format!("c{nth}=1"))));
        jar.get(&url(0)).is_some_and(|header| header.starts_with("c0="))
    };
    check(180, 256 * KIB, |count| keeps_the_first(count.min(1000), |_| 0));
    check(3000, 8 * MIB, |count| keeps_the_first(count.min(3200), |nth| nth / 100));
}

fn tunnel() -> Result<Option<TunnelError>> {
    let proxy = Proxy::http("server:80")?;
    let connect = Bootstrap::new(EventLoopGroup::new(1)?)
        .connect_with("target:25", move |pipeline| _ = pipeline.add_last("proxy", proxy.handler()));
    Ok(connect.wait().err().map(|error| error.downcast_ref().cloned().unwrap()))
}

#[test]
fn a_proxys_answer_has_16_kib_and_30_seconds() {
    const START: &str = "HTTP/1.1 100 \r\n\r\nHTTP/1.1 200 \r\nx: ";
    check(16 * KIB, 2 * MIB, |size| {
        let answer = move |ctx: &mut Context<'_>, _| {
            ctx.write(START.as_bytes());
            ctx.write(ChunkedInput::from_chunks(letters(size - START.len() - 4)));
            ctx.write_and_flush(&b"\r\n\r\n"[..]);
        };
        let refusal = with_server(answer, |_, _| tunnel());
        refusal.inspect(|error| assert!(matches!(error, TunnelError::Malformed(_)))).is_none()
    });
    with_server(says(START), |sim, _| {
        assert!(matches!(tunnel()?, Some(TunnelError::TimedOut(_))));
        assert_elapsed(sim, 30);
        Ok(())
    });
}
