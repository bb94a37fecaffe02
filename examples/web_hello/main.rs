//! The web server with its defaults.

use std::process::ExitCode;

use netcore_http::web::{Json, WebServer};

/// Answers /plaintext and /json
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    web: cli::web::WebArgs,
}

#[derive(serde::Serialize)]
struct Greeting {
    message: &'static str,
}

fn main() -> ExitCode {
    cli::run(|Args { web }| {
        web.serve(
            WebServer::new()
                .get("/plaintext", async |_| "Hello, World!")
                .get("/json", async |_| Json(Greeting { message: "Hello, World!" })),
        )
    })
}
