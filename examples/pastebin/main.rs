//! Keeps what is posted, and serves it again.
//!
//! A paste is the file `DIR/v1/UUID`, with exactly the bytes that were posted; `v1` is the version
//! of that layout. It is written under a temporary name, and synced before it is acknowledged.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use netcore::task::blocking;
use netcore_http::StatusCode;
use netcore_http::web::{Error, Json, Request, Response, Result, Route, WebServer};
use uuid::Uuid;

const MAX_PASTE_BYTES: u64 = 10 << 20;
const UNFINISHED: &str = ".unfinished-";

/// POST / keeps up to 10 MB and gives its URL
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    web: cli::web::WebArgs,

    /// The folder to keep pastes in
    #[arg(long, default_value = "pastes")]
    dir: PathBuf,
}

struct Pastes(PathBuf);

impl Pastes {
    /// Makes the folder, and clears away the uploads that a crash interrupted.
    fn open(root: &Path) -> io::Result<Self> {
        let folder = root.join("v1");
        fs::create_dir_all(&folder)?;
        File::open(root)?.sync_all()?;
        for entry in fs::read_dir(&folder)? {
            let entry = entry?;
            if entry.file_name().to_string_lossy().starts_with(UNFINISHED) {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(Self(folder))
    }
}

/// If this fails or is dropped half-way, the temporary file goes with it.
async fn create(request: Request) -> Result<Json<serde_json::Value>> {
    let (Pastes(folder), mut body, id) = (request.state(), request.stream(), Uuid::new_v4());
    let mut next = Some(
        body.chunk()
            .await?
            .ok_or_else(|| Error::new(StatusCode::BAD_REQUEST, "the paste is empty"))?,
    );
    let place = folder.clone();
    let mut file =
        blocking(move || tempfile::Builder::new().prefix(UNFINISHED).tempfile_in(place)).await??;
    while let Some(piece) = next {
        file = blocking(move || file.write_all(&piece).map(|()| file)).await??;
        next = body.chunk().await?;
    }
    let folder = folder.clone();
    blocking(move || {
        file.as_file().sync_all()?;
        file.persist(folder.join(id.to_string()))?;
        File::open(folder)?.sync_all()
    })
    .await??;
    let scheme = if request.is_secure() { "https" } else { "http" };
    let url = format!("{scheme}://{}/{id}", request.host().unwrap_or("localhost"));
    Ok(Json(serde_json::json!({ "url": url })))
}

/// Whatever a paste holds, no browser runs it.
async fn read(request: Request) -> Result<Response> {
    let path = request.state::<Pastes>().0.join(request.param::<Uuid>("id")?.to_string());
    let paste = Response::file(&request, path).await?;
    Ok(paste
        .with_header("content-type", "text/plain; charset=utf-8")
        .with_header("x-content-type-options", "nosniff"))
}

fn main() -> ExitCode {
    cli::run(|Args { web, dir }| {
        let unusable = |error| {
            netcore::Error::other(format!("cannot keep pastes in {}: {error}", dir.display()))
        };
        web.serve(
            WebServer::new()
                .state(Pastes::open(&dir).map_err(unusable)?)
                .post(Route::new("/").max_body_bytes(MAX_PASTE_BYTES), create)
                .get(Route::new("/:id").typed::<Uuid>("id"), read),
        )
    })
}
