//! The Redis store over TLS, and when its connections go silent.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use std::{env, thread};

use http::Version;
use netcore_http::web::{RedisStore, SessionError, Sessions, WebServer};
use support::authority::Authority;
use support::{Process, eventually, program};

use crate::client::{Site, whole};
use crate::sessions::{assert_whole_life, counting};

/// A stand-in for Redis that agrees to everything.
#[derive(Default)]
struct Stand {
    /// How many connections have sent a `SET`.
    setting: AtomicUsize,
    /// Connections with a lower number than this no longer answer.
    silent_below: AtomicUsize,
}

impl Stand {
    /// It answers no `SET` until `together` connections have sent one.
    fn start(together: usize) -> (Arc<Self>, String) {
        let (this, listener) =
            (Arc::new(Self::default()), TcpListener::bind("127.0.0.1:0").unwrap());
        let result = (this.clone(), listener.local_addr().unwrap().to_string());
        thread::spawn(move || {
            for (number, socket) in listener.incoming().enumerate() {
                let this = this.clone();
                thread::spawn(move || this.serve(number, socket.unwrap(), together));
            }
        });
        result
    }

    fn serve(&self, number: usize, mut socket: TcpStream, together: usize) {
        let mut buffer = [0; 4096];
        while let Ok(len @ 1..) = socket.read(&mut buffer) {
            let text = String::from_utf8_lossy(&buffer[..len]);
            if text.contains("\nSET\r") {
                self.setting.fetch_add(1, SeqCst);
                eventually("all have connected", || self.setting.load(SeqCst) >= together);
            }
            if number >= self.silent_below.load(SeqCst) {
                let _ = socket.write_all("+OK\r\n".repeat(text.matches('*').count()).as_bytes());
            }
        }
    }
}

fn site(store: RedisStore) -> Site {
    let web: WebServer = counting(Sessions::new().store(store));
    Site::start(Version::HTTP_11, web.on_error(|error: &SessionError, _| error.to_string()))
}

#[test]
fn pooled_connections_that_went_silent_cost_one_request() {
    let (redis, address) = Stand::start(4);
    let site = site(
        RedisStore::new(&format!("redis://{address}")).unwrap().timeout(Duration::from_secs(5)),
    );
    let first = [(); 4].map(|()| site.runtime.spawn(site.begin("GET /count", &[], whole(""))));
    first.into_iter().for_each(|reply| drop(site.wait(reply)));
    redis.silent_below.store(4, SeqCst);
    assert!(site.get("/count").text().contains("timed out after 5s"));
    assert_eq!([(); 3].map(|()| site.get("/count").line()), ["200 1"; 3]);
}

#[test]
fn a_new_connection_that_is_never_answered_times_out() {
    let (redis, address) = Stand::start(0);
    redis.silent_below.store(usize::MAX, SeqCst);
    let store = RedisStore::new(&format!("redis://:secret@{address}/3")).unwrap();
    let answer = site(store.timeout(Duration::from_millis(50))).get("/count").line();
    assert!(answer.contains("timed out after 50ms"), "{answer}");
}

/// The system's roots are named by a variable, so the client's half runs in a process of its own.
#[test]
fn rediss_reaches_a_redis_that_is_trusted_and_no_other() {
    if let Ok(url) = env::var("TEST_REDIS_URL") {
        return assert_whole_life(&site(RedisStore::new(&url).unwrap()));
    }
    let Some(program) = program("redis-server") else { return };
    let authority = Authority::new();
    let issued = authority.issue("localhost");
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut command = Command::new(program);
    command.args(["--bind", "127.0.0.1", "--port", "0", "--save", "", "--requirepass", "secret"]);
    command.args(["--tls-auth-clients", "no", "--tls-port", &port.to_string()]);
    command.arg("--tls-cert-file").arg(&issued.chain).arg("--tls-key-file").arg(&issued.key);
    let _redis = Process::spawn(&mut command);
    eventually("Redis listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());

    let url = format!("rediss://:secret@localhost:{port}");
    let refusal = site(RedisStore::new(&url).unwrap()).get("/count").line();
    assert!(refusal.contains("certificate"), "{refusal}");
    let mut trusting = Command::new(env::current_exe().unwrap());
    trusting.arg("rediss_reaches").env("TEST_REDIS_URL", url).env("SSL_CERT_FILE", &authority.file);
    let output = String::from_utf8(trusting.output().unwrap().stdout).unwrap();
    assert!(output.contains("ok. 1 passed"), "{output}");
}
