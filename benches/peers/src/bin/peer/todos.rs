//! The read of the example `todos` in axum: the same pool and query, a span, an id and a timeout.

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::time::Duration;

use axum::extract::{MatchedPath, Path, Request, State};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{Next, from_fn};
use axum::response::Response;
use axum::routing::get;
use axum::{Json, Router};
use sqlx::AnyPool;
use tracing::Instrument;

#[derive(serde::Serialize)]
struct Todo {
    id: i64,
    title: String,
    done: bool,
}

async fn show(State(pool): State<AnyPool>, Path(id): Path<i64>) -> Result<Json<Todo>, StatusCode> {
    let query = sqlx::query_as("SELECT id, title, done FROM todos WHERE id = $1").bind(id);
    let mut rows: Vec<(i64, String, i64)> =
        query.fetch_all(&pool).await.or(Err(StatusCode::SERVICE_UNAVAILABLE))?;
    let (id, title, done) = rows.pop().ok_or(StatusCode::NOT_FOUND)?;
    Ok(Json(Todo { id, title, done: done != 0 }))
}

/// One layer for all three is the cheapest way to have them.
async fn observe(route: MatchedPath, request: Request, next: Next) -> Result<Response, StatusCode> {
    let keys = RandomState::new();
    let id = format!("{:016x}{:016x}", keys.hash_one(0), keys.hash_one(1));
    let (method, path, route) = (request.method().as_str(), request.uri().path(), route.as_str());
    let span =
        tracing::info_span!("request", method, path, route, id, status = tracing::field::Empty);
    let answer = tokio::time::timeout(Duration::from_secs(30), next.run(request));
    let mut response =
        answer.instrument(span.clone()).await.or(Err(StatusCode::GATEWAY_TIMEOUT))?;
    span.record("status", response.status().as_u16());
    response.headers_mut().extend(
        HeaderValue::try_from(id)
            .map(|id| (axum::http::HeaderName::from_static("x-request-id"), id)),
    );
    Ok(response)
}

pub fn serve(address: SocketAddr, database: &str) -> crate::Result {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    sqlx::any::install_default_drivers();
    crate::frameworks::axum(address, async {
        let pool = AnyPool::connect(database).await?;
        Ok(Router::new().route("/todos/{id}", get(show)).layer(from_fn(observe)).with_state(pool))
    })
}
