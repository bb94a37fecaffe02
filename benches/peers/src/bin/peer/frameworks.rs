//! The servers that bring their own runtime.

use std::io;
use std::net::SocketAddr;

use actix_web::http::header::{CONTENT_TYPE, HeaderValue};
use actix_web::{App, HttpResponse, HttpServer, web};
use axum::serve::ListenerExt;
use may_minihttp::{HttpService, Request, Response};

use crate::{BACKLOG, HELLO, Result};

pub fn actix(address: SocketAddr) -> Result {
    async fn hello() -> HttpResponse<&'static str> {
        let mut response = HttpResponse::with_body(actix_web::http::StatusCode::OK, HELLO);
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain"));
        response
    }
    let server = HttpServer::new(|| App::new().route("/plaintext", web::get().to(hello)));
    let server = server.workers(1).backlog(BACKLOG).tcp_nodelay(true).bind(address)?;
    Ok(actix_web::rt::System::new().block_on(async { server.run().await })?)
}

pub fn axum(address: SocketAddr, router: impl Future<Output = Result<axum::Router>>) -> Result {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let (router, listener) = (router.await?, tokio::net::TcpListener::bind(address).await?);
        Ok(axum::serve(listener.tap_io(|stream| _ = stream.set_nodelay(true)), router).await?)
    })
}

/// Its bare HTTP service, with no router. The feature `neon-uring` makes it fail without io_uring.
pub fn ntex(address: SocketAddr) -> Result {
    use ntex::http::header::{CONTENT_TYPE, HeaderValue};
    use ntex::http::{HttpService, Request, Response, StatusCode};

    async fn hello(request: Request) -> io::Result<Response> {
        let status =
            if request.path() == "/plaintext" { StatusCode::OK } else { StatusCode::NOT_FOUND };
        let mut response = Response::with_body(status, HELLO.into());
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain"));
        Ok(response)
    }
    #[ntex::main]
    async fn serve(address: SocketAddr) -> io::Result<()> {
        let server = ntex::server::build().workers(1).backlog(BACKLOG as i32);
        server.bind("hello", address, async |_| HttpService::new(hello))?.run().await
    }
    Ok(serve(address)?)
}

#[derive(Clone)]
struct Hello;

impl HttpService for Hello {
    fn call(&mut self, request: Request, response: &mut Response) -> io::Result<()> {
        if request.path() != "/plaintext" {
            response.status_code(404, "Not Found");
        }
        response.header("Content-Type: text/plain").body(HELLO);
        Ok(())
    }
}

pub fn may_minihttp(address: SocketAddr) -> Result {
    may::config().set_workers(1);
    let server = may_minihttp::HttpServer(Hello).start(address)?;
    server.join().map_err(|_| "the server panicked".into())
}
