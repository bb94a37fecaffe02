//! Every feature of the web server, a route for each.

mod metrics;
mod requests;
mod responses;

use std::path::PathBuf;
use std::process::ExitCode;

use netcore::EventLoopGroup;
use netcore_http::StatusCode;
use netcore_http::compression::CompressionOptions;
use netcore_http::web::{
    BasicAuth, ConditionalGet, Config, Cors, Html, Request, Result, Route, Sessions, StaticFiles,
    TrustedProxies, WebServer, WebSocketRoute, constant_time_eq,
};

/// Every feature of the web server; open / for the list
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    web: cli::web::WebArgs,

    /// The folder to serve under /static
    #[arg(long = "static", value_name = "DIR")]
    files: Option<PathBuf>,

    /// Believe the forwarding headers of the proxies in this network; it may be repeated
    #[arg(long, value_name = "CIDR", value_delimiter = ',')]
    trust_proxy: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("I'm a teapot")]
struct Teapot;

async fn count(request: Request) -> Result<String> {
    let session = request.session().await?;
    let count = session.get::<u64>("count").unwrap_or(0) + 1;
    session.insert("count", count)?;
    Ok(count.to_string())
}

fn showcase(workers: EventLoopGroup) -> WebServer {
    let demo = BasicAuth::new("showcase", async |name: &str, password: &str| {
        constant_time_eq(name, "demo") & constant_time_eq(password, "demo")
    });
    let rooms = WebSocketRoute::new().on_message(|socket, message| {
        socket.broadcast_to_same(message);
        Ok(())
    });
    let sockets = rooms.sockets();
    WebServer::new()
        .config(Config::new().log_requests(true))
        .compression(CompressionOptions::new())
        .wrap(Cors::any_origin())
        .wrap(ConditionalGet::new())
        .on_error(|error: &Teapot, _| (StatusCode::IM_A_TEAPOT, error.to_string()))
        .get("/", async |_| Html(include_str!("index.html")))
        .mount("/", requests::routes())
        .mount("/", responses::routes())
        .get(Route::new("/counter").wrap(Sessions::new()), count)
        .get(Route::new("/private").wrap(demo), async |_| "Welcome, demo")
        .get("/teapot", async |_| -> Result<()> { Err(Teapot.into()) })
        .get("/panic", async |_| -> &str { panic!("as this route must") })
        .get("/metrics", async move |_| metrics::report(&workers))
        .websocket("/ws/:room", rooms)
        .post("/broadcast/:room", async move |req| {
            sockets.broadcast_to([req.param::<String>("room")?], req.text().await?);
            Ok("sent")
        })
}

fn main() -> ExitCode {
    cli::run(|Args { web, files, trust_proxy }| {
        let proxies = TrustedProxies::new(trust_proxy)?;
        web.serve_with(|workers| {
            let server = showcase(workers.clone()).trust_proxies(proxies);
            match files {
                Some(folder) => server.files("/static", StaticFiles::new(folder)),
                None => server,
            }
        })
    })
}
