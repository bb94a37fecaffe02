//! A small application: a route with a parameter and a JSON body, behind three middleware.

use std::process::ExitCode;

use netcore_http::StatusCode;
use netcore_http::web::{IntoResponse, Json, Next, Request, Response, Result, WebServer};

/// Answers POST /users/ID with the user that it was sent
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    web: cli::web::WebArgs,
}

#[derive(serde::Deserialize, serde::Serialize)]
struct User {
    #[serde(default)]
    id: u64,
    name: String,
    tags: Vec<String>,
    #[serde(default)]
    tenant: u32,
}

#[derive(Clone)]
struct Tenant(u32);

async fn harden(request: Request, next: Next<'_>) -> Response {
    next.run(request).await.with_header("x-frame-options", "DENY")
}

async fn authorize(request: Request, next: Next<'_>) -> Response {
    match request.header("authorization") {
        Some("Bearer secret") => next.run(request).await,
        _ => StatusCode::UNAUTHORIZED.into_response(),
    }
}

async fn find_tenant(request: Request, next: Next<'_>) -> Response {
    request.set_extension(Tenant(7));
    next.run(request).await
}

async fn update(request: Request) -> Result<Json<User>> {
    let tenant = request.extension().map_or(0, |Tenant(number)| number);
    Ok(Json(User { id: request.param("id")?, tenant, ..request.json().await? }))
}

fn main() -> ExitCode {
    cli::run(|Args { web }| {
        web.serve(
            WebServer::new()
                .wrap(harden)
                .wrap(authorize)
                .wrap(find_tenant)
                .post("/users/:id", update),
        )
    })
}
