//! The room's HTTP side: the page, the list of members, and the WebSocket.

use std::sync::Arc;

use netcore::{Context, Error, Pipeline, Result};
use netcore_http::h1::ServerCodec;
use netcore_http::websocket::{ServerHandshake, WebSocketOptions};
use netcore_http::{HttpAggregator, Method, Request, Response, StatusCode};

use crate::member::Member;
use crate::room::{Door, Room};

const PAGE: &str = include_str!("page.html");
/// The page loads nothing from anywhere, talks only to this server, and is framed by nobody.
const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
                      img-src data:; connect-src 'self'; frame-ancestors 'none'";

pub fn build_pipeline(pipeline: &mut Pipeline<'_>, room: &Arc<Room>) {
    let options = WebSocketOptions::new().max_message_bytes(crate::MAX_LINE_BYTES);
    let pages = room.clone();
    pipeline
        .add_last("http", ServerCodec::new())
        .add_last("whole", HttpAggregator::new(0))
        .add_last("websocket", ServerHandshake::new(&options).path("/ws"))
        .add_last("pages", move |ctx: &mut Context, request: Request| {
            ctx.write_and_flush(respond(&request, &pages)?);
            Ok(())
        })
        .add_last("member", Member::new(room.clone(), Door::Browser));
}

fn respond(request: &Request, room: &Room) -> Result<Response> {
    let (status, content_type, body) = match (request.method(), request.path()) {
        (&Method::GET | &Method::HEAD, "/") => {
            (StatusCode::OK, "text/html; charset=utf-8", PAGE.into())
        }
        (&Method::GET | &Method::HEAD, "/members") => (
            StatusCode::OK,
            "application/json",
            serde_json::to_string(&room.names()).map_err(Error::other)?,
        ),
        _ => (StatusCode::NOT_FOUND, "text/plain", "Not found. The room is at /\n".into()),
    };
    Ok(Response::new(status)
        .with_header("content-type", content_type)?
        .with_header("content-security-policy", POLICY)?
        .with_header("x-content-type-options", "nosniff")?
        .with_header("cache-control", "no-cache")?
        .with_body(body))
}
