//! Request ids, spans, and what the log says.

use std::io;
use std::sync::{Arc, LazyLock};

use netcore::task::sleep;
use netcore_http::web::{
    Config, Error, Next, Request, RequestIds, Response, Result, Router, Trace, TrustedProxies,
    WebServer,
};
use parking_lot::Mutex;
use support::eventually;

use crate::client::Site;

/// All that this process logs. Each test picks out its own lines by a word.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<String>>);

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().push_str(&String::from_utf8_lossy(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Log {
    pub fn start() -> Self {
        static LOG: LazyLock<Log> = LazyLock::new(|| {
            let log = Log::default();
            let writer = log.clone();
            tracing_subscriber::fmt().with_ansi(false).with_writer(move || writer.clone()).init();
            log
        });
        LOG.clone()
    }

    /// The lines so far that have all of `words`.
    pub fn lines_with(&self, words: &[&str]) -> Vec<String> {
        let has_all = |line: &&str| words.iter().all(|word| line.contains(word));
        self.0.lock().lines().filter(has_all).map(String::from).collect()
    }

    /// Waits for a line that has all of `words`.
    #[track_caller]
    pub fn line_with(&self, words: &[&str]) -> String {
        let find = || self.lines_with(words).into_iter().next();
        eventually(&format!("a line has {words:?}"), || find().is_some());
        find().unwrap()
    }
}

fn users() -> Router {
    Router::new()
        .get("/:name", async |_| {
            sleep(std::time::Duration::from_millis(1)).await;
            tracing::info!("from the handler");
            Response::writer(async |body| {
                body.send("a").await;
                tracing::info!("from the body");
                Ok(())
            })
        })
        .get("/", async |_| -> Result<()> { Err(Error::other("out of ink")) })
}

on_every_version! {
    fn the_handler_its_body_a_failure_and_the_log_line_share_one_span(version) {
        let log = Log::start();
        let orders = [
            WebServer::new().wrap(Trace::new()).wrap(RequestIds::new()),
            WebServer::new().wrap(RequestIds::new()).wrap(Trace::new()),
        ];
        for web in orders {
            let web = web.trust_proxies(TrustedProxies::new(["127.0.0.1"]).unwrap()).mount("/users", users());
            let site = Site::configured(version, web, Config::new().log_requests(true));
            let reply = site.ask("GET /users/ada", &[("x-forwarded-for", "203.0.113.9")]);
            let id = format!("id=\"{}\"", reply.header("x-request-id"));
            for message in ["from the handler", "from the body", "status=200 size=1"] {
                let line = log.line_with(&[&id, message]);
                let fields = r#"request{method="GET" path="/users/ada" route="/users/:name" client=203.0.113.9 "#;
                assert!(line.contains(fields), "{line}");
            }
            let id = site.get("/users").header("x-request-id").to_owned();
            log.line_with(&[&id, "ERROR", "route=\"/users\"", "out of ink"]);
        }
    }

    fn without_a_span_the_log_line_has_the_id_and_the_client(version) {
        let (log, web) = (Log::start(), WebServer::new().wrap(RequestIds::new()));
        let site = Site::configured(version, web, Config::new().log_requests(true));
        let reply = site.ask("GET /", &[("x-forwarded-for", "203.0.113.9")]);
        log.line_with(&["status=404", &format!("client=127.0.0.1 id=\"{}\"", reply.header("x-request-id"))]);
    }

    fn an_id_that_comes_with_the_request_is_kept_only_if_it_is_plain(version) {
        let echo = async |req: Request| format!("{} {}", req.id().unwrap(), req.header("x-request-id").unwrap());
        let site = Site::start(version, WebServer::new().wrap(RequestIds::new()).get("/", echo));
        assert_eq!(site.ask("GET /", &[("x-request-id", "a-1")]).text(), "a-1 a-1");
        let mut fresh = std::collections::HashSet::new();
        for odd in ["", "a b", "\" admin=true", &"a".repeat(129)] {
            let reply = site.ask("GET /", &[("x-request-id", odd)]);
            let id = reply.header("x-request-id");
            assert_eq!((id.len(), reply.text()), (32, &*format!("{id} {id}")));
            assert!(fresh.insert(id.to_owned()));
        }
        let own = RequestIds::new().header("trace-id").keep_incoming(false);
        let site = Site::start(version, WebServer::new().wrap(own));
        assert_eq!(site.ask("GET /", &[("trace-id", "a-1")]).header("trace-id").len(), 32);
    }

    fn middleware_knows_the_pattern_before_the_route_runs(version) {
        let label = async |request: Request, next: Next| {
            let pattern = request.route_pattern().unwrap_or("none").to_owned();
            next.run(request).await.with_header("route", pattern)
        };
        let inner = Router::new().get("/", async |_| ()).get("/posts/#id", async |_| ());
        let site = Site::start(version, WebServer::new().wrap(label).mount("/", inner).mount("/u/", users()));
        let labels = ["/", "/posts/7/", "/u/ada", "/nothing"].map(|path| site.get(path).header("route").to_owned());
        assert_eq!(labels, ["/", "/posts/#id", "/u/:name", "none"]);
    }
}
