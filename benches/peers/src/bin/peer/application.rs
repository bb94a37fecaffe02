//! The application of `servers/application.rs`, in axum and in actix-web.

use serde::{Deserialize, Serialize};

#[derive(Deserialize, Serialize)]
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

pub mod in_axum {
    use std::net::SocketAddr;

    use axum::extract::{Path, Request};
    use axum::http::{HeaderValue, StatusCode, header};
    use axum::middleware::{Next, from_fn};
    use axum::response::{IntoResponse, Response};
    use axum::routing::post;
    use axum::{Extension, Json, Router};

    use super::{Tenant, User};

    async fn harden(request: Request, next: Next) -> Response {
        let mut response = next.run(request).await;
        response.headers_mut().insert(header::X_FRAME_OPTIONS, HeaderValue::from_static("DENY"));
        response
    }

    async fn authorize(request: Request, next: Next) -> Response {
        match request.headers().get(header::AUTHORIZATION) {
            Some(given) if given == "Bearer secret" => next.run(request).await,
            _ => StatusCode::UNAUTHORIZED.into_response(),
        }
    }

    async fn find_tenant(mut request: Request, next: Next) -> Response {
        request.extensions_mut().insert(Tenant(7));
        next.run(request).await
    }

    async fn update(
        Path(id): Path<u64>,
        Extension(Tenant(tenant)): Extension<Tenant>,
        Json(user): Json<User>,
    ) -> Json<User> {
        Json(User { id, tenant, ..user })
    }

    pub fn serve(address: SocketAddr) -> crate::Result {
        let layers = (from_fn(harden), from_fn(authorize), from_fn(find_tenant));
        crate::frameworks::axum(address, async {
            Ok(Router::new().route("/users/{id}", post(update)).layer(layers))
        })
    }
}

pub mod in_actix {
    use std::net::SocketAddr;

    use actix_web::body::MessageBody;
    use actix_web::dev::{ServiceRequest, ServiceResponse};
    use actix_web::http::header::{self, HeaderValue};
    use actix_web::middleware::{Next, from_fn};
    use actix_web::web::{Json, Path, ReqData, post};
    use actix_web::{App, HttpMessage, HttpServer, Result, error};

    use super::{Tenant, User};

    async fn harden<B: MessageBody>(
        request: ServiceRequest,
        next: Next<B>,
    ) -> Result<ServiceResponse<B>> {
        let mut response = next.call(request).await?;
        response.headers_mut().insert(header::X_FRAME_OPTIONS, HeaderValue::from_static("DENY"));
        Ok(response)
    }

    async fn authorize<B: MessageBody>(
        request: ServiceRequest,
        next: Next<B>,
    ) -> Result<ServiceResponse<B>> {
        match request.headers().get(header::AUTHORIZATION) {
            Some(given) if given == "Bearer secret" => next.call(request).await,
            _ => Err(error::ErrorUnauthorized("")),
        }
    }

    async fn find_tenant<B: MessageBody>(
        request: ServiceRequest,
        next: Next<B>,
    ) -> Result<ServiceResponse<B>> {
        request.extensions_mut().insert(Tenant(7));
        next.call(request).await
    }

    async fn update(id: Path<u64>, tenant: ReqData<Tenant>, Json(user): Json<User>) -> Json<User> {
        Json(User { id: *id, tenant: tenant.0, ..user })
    }

    pub fn serve(address: SocketAddr) -> crate::Result {
        let server = HttpServer::new(|| {
            let app = App::new().wrap(from_fn(find_tenant)).wrap(from_fn(authorize));
            app.wrap(from_fn(harden)).route("/users/{id}", post().to(update))
        });
        let server = server.workers(1).backlog(crate::BACKLOG).tcp_nodelay(true).bind(address)?;
        Ok(actix_web::rt::System::new().block_on(async { server.run().await })?)
    }
}
