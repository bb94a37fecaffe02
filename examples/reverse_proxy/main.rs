//! A reverse proxy: each request goes to one server, over pooled connections of the same loop.

mod forward;
mod path;
mod tunnel;

use std::process::ExitCode;
use std::time::Duration;

use netcore_http::client::{Client, Url};
use netcore_http2::Http2;

use crate::forward::{Forward, Upstream};

/// Passes each request to another server, and streams both ways
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    server: cli::ServerArgs<8080>,

    #[command(flatten)]
    http: cli::http::HttpArgs,

    /// The server to pass requests to, such as http://localhost:3000; a path goes before theirs,
    /// and they cannot climb out of it
    #[arg(long, value_name = "URL", value_parser = http_url)]
    to: Url,

    /// Answer 504 if that server takes longer to begin a response, or stalls for as long
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..))]
    timeout: u64,
}

fn http_url(text: &str) -> Result<Url, &'static str> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or("it is not an http or https URL")
}

fn main() -> ExitCode {
    cli::run(|Args { server, http, to, timeout }| {
        let limit = Duration::from_secs(timeout);
        let client = Client::builder().protocol(Http2::new()).no_proxy().max_connections(4096);
        let client = client.connect_timeout(limit).head_timeout(limit).stall_timeout(limit);
        // It lives as long as the program, so the loops share it with no count to keep.
        let upstream = &*Box::leak(Box::new(Upstream { client: client.build()?, url: to }));
        server.serve(|boss, workers| {
            Ok([http.bind((boss, workers), server.address(), move |pipeline| {
                pipeline.add_last("forward", Forward::new(upstream));
            })?])
        })
    })
}
