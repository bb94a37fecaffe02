//! The web server with a folder of files or with many routes, for the rows that no example serves.

use std::path::PathBuf;
use std::process::ExitCode;

use netcore_http::web::{StaticFiles, WebServer};

/// Serves a folder, or /sectionN/items/:id for each N below a count
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    web: cli::web::WebArgs,

    /// The folder to serve
    #[arg(long = "static", value_name = "DIR")]
    files: Option<PathBuf>,

    /// How many routes to have
    #[arg(long, default_value_t = 0)]
    routes: u32,
}

fn main() -> ExitCode {
    cli::run(|Args { web, files, routes }| {
        let route = |server: WebServer, nth| {
            server.get(format!("/section{nth}/items/:id"), async |_| "Hello, World!")
        };
        let server = (0..routes).fold(WebServer::new(), route);
        web.serve(
            files
                .into_iter()
                .fold(server, |server, folder| server.files("/", StaticFiles::new(folder))),
        )
    })
}
