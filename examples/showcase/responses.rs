//! Routes that show how a response is made.

use std::time::Duration;

use netcore::Bytes;
use netcore::task::{blocking, sleep};
use netcore_http::StatusCode;
use netcore_http::web::{Error, Event, Request, Response, Result, Route, Router};

/// A sleeping thread cannot be taken back when its client leaves.
const LONGEST_BLOCK: Duration = Duration::from_secs(60);

#[derive(serde::Serialize)]
struct Customer {
    id: u32,
    name: &'static str,
}

pub fn routes() -> Router {
    Router::new()
        .get(Route::new("/customer").format_extension(), async |req| {
            req.negotiate(&Customer { id: 1, name: "Ada Lovelace" })
        })
        .get("/greeting", greeting)
        .get("/bytes/#n", bytes)
        .get("/stream/#n", stream)
        .get("/events", events)
        .get("/delay/#ms", async |req| {
            sleep(Duration::from_millis(req.param("ms")?)).await;
            Ok("done")
        })
        .get("/blocking/#ms", async |req| {
            let time = Duration::from_millis(req.param("ms")?).min(LONGEST_BLOCK);
            blocking(move || std::thread::sleep(time)).await?;
            Ok("done")
        })
        .get("/status/#code", status)
        .get("/redirect", async |req| {
            Ok(Response::redirect(req.query()?.required::<String>("to")?))
        })
}

async fn greeting(request: Request) -> Response {
    let (language, greeting) = match request.accepted_languages().best(&["en", "es", "fr"]) {
        Some("es") => ("es", "Hola"),
        Some("fr") => ("fr", "Bonjour"),
        _ => ("en", "Hello"),
    };
    Response::text(greeting).with_header("content-language", language)
}

/// A short body is whole, so that it gets an ETag. A long one never is in memory.
async fn bytes(request: Request) -> Result<Response> {
    static BLOCK: [u8; 1 << 16] = [b'x'; 1 << 16];
    let length: usize = request.param("n")?;
    let response = match BLOCK.get(..length) {
        Some(whole) => Response::bytes(whole),
        None => Response::writer(async move |body| {
            for start in (0..length).step_by(BLOCK.len()) {
                body.send(Bytes::from_static(&BLOCK[..BLOCK.len().min(length - start)])).await;
            }
            Ok(())
        }),
    };
    Ok(response.with_header("content-length", length.to_string()))
}

async fn stream(request: Request) -> Result<Response> {
    let (count, delay) =
        (request.param::<u64>("n")?, request.query()?.optional("delay_ms")?.unwrap_or(0));
    let lines = Response::writer(async move |body| {
        for line in 0..count {
            if line > 0 && delay > 0 {
                sleep(Duration::from_millis(delay)).await;
            }
            body.send(format!("{line}\n")).await;
        }
        Ok(())
    });
    Ok(lines.with_header("content-type", "text/plain; charset=utf-8"))
}

async fn events(_: Request) -> Response {
    Response::events(async |events| {
        for tick in 0u64.. {
            events.send(Event::data(tick.to_string()).id(tick)).await;
            sleep(Duration::from_millis(100)).await;
        }
        Ok(())
    })
}

async fn status(request: Request) -> Result<StatusCode> {
    let status = StatusCode::from_u16(request.param("code")?)
        .ok()
        .filter(|code| (200..600).contains(&code.as_u16()));
    status.ok_or_else(|| Error::new(StatusCode::BAD_REQUEST, "the code must be from 200 to 599"))
}
