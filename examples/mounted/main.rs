//! One port with a route of ours, an axum `Router` and a gRPC service of tonic's.

use std::process::ExitCode;

use axum::body::Body;
use axum::http::{HeaderValue, StatusCode, header};
use axum::routing::{get, post};
use futures_util::TryStreamExt;
use netcore_http::web::{WebServer, tower};
use tower_http::set_header::SetResponseHeaderLayer;
use tower_http::trace::TraceLayer;

/// A route of ours at /, an axum Router at /axum, and gRPC's health service
#[derive(clap::Parser)]
struct Args {
    #[command(flatten)]
    web: cli::web::WebArgs,
}

/// Holds one piece of the body at a time.
async fn count(body: Body) -> Result<String, (StatusCode, String)> {
    let size = body.into_data_stream().try_fold(0, async |size, piece| Ok(size + piece.len()));
    let size = size.await.map_err(|error| (StatusCode::BAD_REQUEST, error.to_string()))?;
    Ok(size.to_string())
}

fn main() -> ExitCode {
    cli::run(|Args { web }| {
        let router = axum::Router::new()
            .route("/hello", get(async || "Hello from axum"))
            .route("/count", post(count))
            .layer(TraceLayer::new_for_http());
        // The reporter is what a real service changes its status with.
        let (_reporter, health) = tonic_health::server::health_reporter();
        let name = HeaderValue::from_static("netcore");
        let server = WebServer::new()
            .wrap(tower::layer(SetResponseHeaderLayer::overriding(header::SERVER, name)))
            .get("/", async |_| "Hello from netcore")
            .nest_service("/axum", router)
            .service("/grpc.health.v1.Health", health);
        web.serve(server)
    })
}
