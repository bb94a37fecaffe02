//! The web server with files, many routes or sessions, for the rows that no example serves.

use std::path::PathBuf;
use std::process::ExitCode;

use netcore_http::web::{Request, Result, Sessions, StaticFiles, WebServer};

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

    /// Start a session at /login, and count its visits to /visit
    #[arg(long)]
    sessions: bool,
}

async fn log_in(request: Request) -> Result<()> {
    request.session().await?.insert("visits", 0)
}

async fn visit(request: Request) -> Result<Option<&'static str>> {
    let session = request.session().await?;
    let Some(visits) = session.get::<u64>("visits") else { return Ok(None) };
    session.insert("visits", visits + 1)?;
    Ok(Some("Hello, World!"))
}

fn main() -> ExitCode {
    cli::run(|Args { web, files, routes, sessions }| {
        let route = |server: WebServer, nth| {
            server.get(format!("/section{nth}/items/:id"), async |_| "Hello, World!")
        };
        let mut server = (0..routes).fold(WebServer::new(), route);
        if let Some(folder) = files {
            server = server.files("/", StaticFiles::new(folder));
        }
        if sessions {
            server = server.wrap(Sessions::new()).get("/login", log_in).get("/visit", visit);
        }
        web.serve(server)
    })
}
