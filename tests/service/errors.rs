//! A handler's failure gets the response that it meant.

use std::future::pending;
use std::io;
use std::time::Duration;

use anyhow::Context;
use http::{StatusCode, Version};
use netcore_http::HttpError;
use netcore_http::client::Client;
use netcore_http::web::{
    Error, IntoResponse, Json, Next, Request, Response, Result, Route, WebServer, fallible,
};

use crate::client::Site;
use crate::logs::Log;

#[derive(Debug, thiserror::Error)]
enum Shop {
    #[error("sold out")]
    SoldOut,
    #[error("cannot read the stock")]
    Stock(#[source] io::Error),
    #[error(transparent)]
    Web(#[from] Error),
}

impl IntoResponse for Shop {
    fn into_response(self) -> Response {
        match self {
            Self::SoldOut => (StatusCode::CONFLICT, Json(["sold out"])).into_response(),
            Self::Stock(_) => (StatusCode::BAD_GATEWAY, "try later").into_response(),
            Self::Web(error) => error.into_response(),
        }
    }
}

async fn buy(request: Request) -> Result<String, Shop> {
    match request.param::<u8>("count")? {
        0..10 => Ok("bought".into()),
        _ => Err(Shop::SoldOut),
    }
}

fn site(web: WebServer) -> Site {
    Site::start(Version::HTTP_11, web)
}

#[test]
fn a_closure_that_ends_in_ok_needs_no_types_with_every_feature_on() {
    let site = site(
        WebServer::new()
            .wrap(async |request: Request, next: Next| Ok(next.run(request).await))
            .get("/", async |_| Ok("plain"))
            .get("/:n", async |req| Ok(Json([req.param::<u8>("n")? + "1".parse::<u8>()?])))
            .get("/stream", async |_| {
                Response::stream(futures_util::stream::iter([Ok::<_, io::Error>("piece")]))
            }),
    );
    assert_eq!(
        ["/", "/4", "/stream"].map(|path| site.get(path).line()),
        ["200 plain", "200 [5]", "200 piece"]
    );
}

#[test]
fn a_handler_fails_with_its_own_type_or_with_a_status() {
    let status =
        async |req: Request| req.header("x-name").map(String::from).ok_or(StatusCode::UNAUTHORIZED);
    let site =
        site(WebServer::new().get("/buy/:count", fallible(buy)).get("/name", fallible(status)));
    assert_eq!(site.get("/buy/1").line(), "200 bought");
    assert_eq!(site.get("/buy/11").line(), "409 [\"sold out\"]");
    assert_eq!(
        site.get("/buy/x").line(),
        "400 bad value for \"count\": invalid digit found in string"
    );
    assert_eq!(site.get("/name").line(), "401 ");
    assert_eq!(site.ask("GET /name", &[("x-name", "ada")]).line(), "200 ada");
}

#[test]
fn a_named_error_type_keeps_its_response_under_the_question_mark() {
    let log = Log::start();
    let closed = async |_: Request, _: Next| -> Result<()> { Err(Shop::SoldOut)? };
    let site = site(
        WebServer::new()
            .error_type::<Shop>()
            .get("/buy/:count", async |req| Ok(buy(req).await?))
            .get(Route::new("/closed").wrap(closed), async |_| ())
            .get("/stock", async |_| -> Result<()> {
                Err(Shop::Stock(io::Error::other("no shelf")))?
            }),
    );
    assert_eq!(site.get("/buy/11").line(), "409 [\"sold out\"]");
    assert_eq!(site.get("/buy/x").status, 400);
    assert_eq!(site.get("/closed").status, 409);
    assert_eq!(site.get("/stock").line(), "502 try later");
    log.line_with(&["ERROR", "cannot read the stock: no shelf"]);
}

#[test]
fn a_named_error_type_keeps_its_response_inside_an_anyhow_error() {
    async fn work(request: Request) -> anyhow::Result<()> {
        match request.param::<u8>("case")? {
            0 => Err(Shop::SoldOut)?,
            1 => Err(Shop::SoldOut).context("buying")?,
            2 => Err(io::Error::other("no seat")).context(Shop::SoldOut)?,
            3 => Err(anyhow::Error::from(Error::from(Shop::SoldOut)).context("buying")),
            4 => Err(Shop::Stock(io::Error::other("no aisle"))).context("counting")?,
            _ => Err(io::Error::other("no till")).context("paying")?,
        }
    }
    let log = Log::start();
    let site = site(WebServer::new().error_type::<Shop>().get("/:case", fallible(work)));
    let statuses = [0, 1, 2, 3, 4, 5].map(|case| site.get(&format!("/{case}")).status);
    assert_eq!(statuses, [409, 409, 409, 409, 502, 500]);
    log.line_with(&["ERROR", "counting: cannot read the stock: no aisle"]);
    log.line_with(&["ERROR", "paying: no till"]);
}

#[test]
fn an_error_that_a_named_type_hands_back_still_meets_the_error_handlers() {
    let inner = async |_: Request| -> Result<(), Shop> { Err(Error::from(std::fmt::Error))? };
    let site = site(
        WebServer::new()
            .on_error(|_: &std::fmt::Error, _| StatusCode::IM_A_TEAPOT)
            .error_type::<Shop>()
            .get("/returned", fallible(inner))
            .get("/converted", async move |req| Ok(inner(req).await?)),
    );
    assert_eq!(["/returned", "/converted"].map(|path| site.get(path).status), [418, 418]);
}

#[test]
fn an_anyhow_error_keeps_its_status_its_type_and_its_causes() {
    async fn work(request: Request) -> anyhow::Result<String> {
        Ok(match request.param::<u8>("case")? {
            0 => Err(io::Error::other("no disk")).context("saving").context("checking out")?,
            1 => Err(netcore::Error::TimedOut(Duration::ZERO)).context("asking the bank")?,
            2 => Err(std::fmt::Error).context("under context")?,
            3 => {
                Err(anyhow::Error::from(Error::new(StatusCode::GONE, "gone")).context("a secret"))?
            }
            _ => request.json().await?,
        })
    }
    let log = Log::start();
    let site = site(
        WebServer::new()
            .on_error(|_: &std::fmt::Error, _| StatusCode::IM_A_TEAPOT)
            .post("/whole/:case", fallible(work))
            .post("/part/:case", async |req| work(req).await.map_err(Error::from_anyhow)),
    );
    for route in ["/whole", "/part"] {
        let lines =
            [0, 1, 2, 3, 4].map(|case| site.send(&format!("POST {route}/{case}"), &[], "7").line());
        assert_eq!(
            lines[..4],
            ["500 Internal Server Error", "504 Gateway Timeout", "418 ", "410 gone"]
        );
        assert!(lines[4].starts_with("400 bad JSON"), "{}", lines[4]);
        log.line_with(&[route, "error=\"checking out: saving: no disk\""]);
    }
}

#[test]
fn every_kind_of_timeout_is_504() {
    const BRIEF: Duration = Duration::from_millis(1);
    let late = || io::Error::from(io::ErrorKind::TimedOut);
    let failing = |error: Error| -> Result<()> { Err(error) };
    let site = site(
        WebServer::new()
            .get("/0", async |_| Ok(netcore::task::timeout(BRIEF, pending::<()>()).await?))
            .get("/1", async |_| Ok(tokio::time::timeout(BRIEF, pending::<()>()).await?))
            .get("/2", async move |_| failing(netcore::Error::from(late()).into()))
            .get("/3", async move |_| failing(Shop::Stock(late()).into()))
            .get("/4", async move |_| {
                failing(netcore::Error::other(HttpError::HeadTimeout(BRIEF)).into())
            })
            .get("/other", async move |_| failing(io::Error::other("timed out").into())),
    );
    for case in 0..5 {
        assert_eq!(site.get(&format!("/{case}")).line(), "504 Gateway Timeout", "{case}");
    }
    assert_eq!(site.get("/other").status, 500);
}

#[test]
fn a_timeout_of_our_client_is_504() {
    let silent = site(WebServer::new().get("/", async |_| pending::<()>().await));
    let (client, url) = (Client::builder().build().unwrap(), format!("http://{}/", silent.address));
    let site = site(WebServer::new().get("/", async move |_| {
        Ok(client.get(&url).timeout(Duration::from_millis(10)).send().await?.status())
    }));
    assert_eq!(site.get("/").line(), "504 Gateway Timeout");
}
