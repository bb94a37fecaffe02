//! The order of the stages, and what stops and errors do to it.

use http::{Method, StatusCode};
use netcore::task::spawn_local;
use netcore_http::web::{Error, Flow, Next, Request, RequestError, Result, Stage, WebServer};
use parking_lot::Mutex;

use crate::client::Site;

type Trace = std::sync::Arc<Mutex<Vec<&'static str>>>;

/// Notes the step, and does what the query asks of it.
fn step(request: &Request, name: &'static str) -> Result<Flow> {
    request.state::<Trace>().lock().push(name);
    match request.query()?.get(name) {
        Some("stop") => Ok(Flow::Stop),
        Some("panic") => panic!("as the test asks"),
        Some("fail") => Err(Error::other("an internal detail")),
        Some("refuse") => Err(Error::new(StatusCode::FORBIDDEN, "no")),
        _ => Ok(Flow::Continue),
    }
}

const RULES: [(&str, u16, &str); 14] = [
    ("/", 200, "request request2 pre execution route post last last2"),
    ("/?request=stop", 200, "request last last2"),
    ("/?pre=stop", 200, "request request2 pre last last2"),
    ("/?execution=stop", 200, "request request2 pre execution last last2"),
    ("/?post=stop", 200, "request request2 pre execution route post last last2"),
    ("/?last=stop", 200, "request request2 pre execution route post last"),
    ("/missing", 404, "request request2 pre execution post error error2 last last2"),
    ("/missing?error=stop", 404, "request request2 pre execution post error last last2"),
    ("/?route=refuse", 403, "request request2 pre execution route post error error2 last last2"),
    ("/?route=fail", 500, "request request2 pre execution route error error2 last last2"),
    ("/?route=panic", 500, "request request2 pre execution route error error2 last last2"),
    ("/?request=panic", 500, "request error error2 last last2"),
    ("/?pre=refuse", 403, "request request2 pre error error2 last last2"),
    ("/?route=fail&error=panic", 500, "request request2 pre execution route error last last2"),
];

#[derive(Debug, thiserror::Error)]
#[error("out of tea")]
struct NoTea;

on_every_version! {
    fn the_stages_run_as_the_rules_say(version) {
        let stages = [
            (Stage::PostRequest, "last"),
            (Stage::Error, "error"),
            (Stage::PostExecution, "post"),
            (Stage::Execution, "execution"),
            (Stage::PreExecution, "pre"),
            (Stage::PreRequest, "request"),
            (Stage::PreRequest, "request2"),
            (Stage::Error, "error2"),
            (Stage::PostRequest, "last2"),
        ];
        let trace = Trace::default();
        let web = stages.into_iter().fold(WebServer::new().state(trace.clone()), |web, (stage, name)| {
            web.intercept(stage, "*", async move |request, _| step(request, name))
        });
        let web = web.intercept_method(Stage::PreRequest, Method::POST, "*", async |request, _| step(request, "only POST"));
        let site = Site::start(version, web.get("/", async |req| step(&req, "route").map(drop)));
        for (target, status, steps) in RULES {
            let reply = site.get(target);
            assert_eq!((reply.status, &*std::mem::take(&mut *trace.lock()).join(" ")), (status, steps), "{target}");
            assert!(status != 500 || reply.text() == "Internal Server Error");
        }
        site.ask("POST /", &[]);
        assert!(trace.lock().contains(&"only POST"));
    }

    fn errors_are_answered_by_the_handler_for_their_type_or_by_an_error_page(version) {
        let pages = tempfile::tempdir().unwrap();
        std::fs::write(pages.path().join("404.html"), "<h1>Lost</h1>").unwrap();
        let web = WebServer::new()
            .error_pages(pages.path())
            .on_error(|error: &NoTea, _| (StatusCode::IM_A_TEAPOT, error.to_string()))
            .on_error(|error: &RequestError, request| (error.status(), format!("ours: {}", request.path())))
            .get("/tea", async |_| -> Result<()> { Err(NoTea.into()) })
            .get("/number", async |req| req.query()?.required::<u8>("n").map(drop));
        let site = Site::start(version, web);
        assert_eq!(["/tea", "/number", "/none"].map(|path| site.get(path).line()), ["418 out of tea", "400 ours: /number", "404 <h1>Lost</h1>"]);
        assert!(site.get("/none").header("content-type").starts_with("text/html"));
    }

    fn an_error_handler_sees_the_parameters_of_the_route_that_failed(version) {
        let web = WebServer::new()
            .on_error(|_: &NoTea, request| format!("no {}", request.param::<String>("kind").unwrap()))
            .wrap_at("/tea/black", async |request: Request, next: Next<'_>| next.run(request).await)
            .get("/tea/:kind", async |_| -> Result<()> { Err(NoTea.into()) });
        let site = Site::start(version, web);
        assert_eq!([site.get("/tea/green").text(), site.get("/tea/black").text()], ["no green", "no black"]);
    }

    fn a_request_has_its_channel_even_if_it_is_kept_past_its_response(version) {
        let (sender, receiver) = std::sync::mpsc::channel();
        let web = WebServer::new()
            .get("/now", async |request| request.channel().is_some().to_string())
            .get("/later", async move |request| {
                let sender = sender.clone();
                spawn_local(async move { sender.send(request.channel().is_some()).unwrap() });
            });
        let site = Site::start(version, web);
        for _ in 0..2 {
            assert_eq!(site.get("/now").text(), "true");
            site.get("/later");
            assert_eq!(receiver.recv(), Ok(true));
        }
    }
}

#[test]
fn headers_that_the_first_stage_has_changed_reach_the_last() {
    let web = WebServer::new()
        .intercept(Stage::PreRequest, "*", async |request, _| {
            request.headers_mut().insert("id", "7")?;
            Ok(Flow::Continue)
        })
        .intercept(Stage::PostRequest, "*", async |request, response| {
            response.set_header("id", request.header("id").unwrap_or_default());
            Ok(Flow::Continue)
        });
    assert_eq!(Site::start(http::Version::HTTP_11, web).get("/").header("id"), "7");
}
