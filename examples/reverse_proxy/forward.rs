//! Passes one request after another on, and each body no faster than its reader takes it.

use std::mem;
use std::pin::Pin;
use std::task::{self, Poll};

use netcore::{Context, Error, Handler, Message, Result};
use netcore_http::client::{
    Body, BodySender, Client, ClientError, ClientFuture, ClientResponse, Url,
};
use netcore_http::{
    BodyEnd, Headers, HttpError, Method, Part, RequestHead, Response, ResponseHead, StatusCode,
};

use crate::path::climbs_out;
use crate::tunnel::Tunnel;

const FORWARDED_FOR: &str = "x-forwarded-for";

pub struct Upstream {
    pub client: Client,
    pub url: Url,
}

pub struct Forward {
    upstream: &'static Upstream,
    /// The client's IP address.
    peer: Option<String>,
    upload: Option<BodySender>,
    answer: Answer,
}

enum Answer {
    None,
    Awaited(ClientFuture<'static, ClientResponse>),
    Streaming(ClientResponse),
}

/// Removes what concerns only one connection (RFC 9110, section 7.6.1), and asks for or confirms a
/// WebSocket again.
fn next_hop(headers: &mut Headers, is_websocket: bool) -> Result<()> {
    const HOP_BY_HOP: [&str; 8] = [
        "connection",
        "keep-alive",
        "proxy-authenticate",
        "proxy-authorization",
        "proxy-connection",
        "te",
        "transfer-encoding",
        "upgrade",
    ];
    let is_usual = |name: &[u8]| HOP_BY_HOP.iter().any(|h| name.eq_ignore_ascii_case(h.as_bytes()));
    let named: Vec<_> =
        headers.tokens("connection").filter(|name| !is_usual(name)).map(<[u8]>::to_vec).collect();
    headers.retain(|h| !is_usual(h.name_bytes()) && !named.iter().any(|name| h.is(name)));
    if is_websocket {
        headers.append("connection", "upgrade")?;
        headers.append("upgrade", "websocket")?;
    }
    Ok(())
}

impl Forward {
    pub fn new(upstream: &'static Upstream) -> Self {
        Self { upstream, peer: None, upload: None, answer: Answer::None }
    }

    fn begin(&mut self, ctx: &mut Context<'_>, mut head: RequestHead, body: Body) -> Result<()> {
        if head.method() == Method::CONNECT {
            self.refuse(ctx, StatusCode::NOT_IMPLEMENTED);
            return Ok(());
        }
        let Upstream { client, url } = self.upstream;
        let prefix = url.path().trim_end_matches('/');
        if !prefix.is_empty() && head.target() != "*" {
            if climbs_out(head.path()) {
                self.refuse(ctx, StatusCode::BAD_REQUEST);
                return Ok(());
            }
            head.set_target(format!("{prefix}{}", head.target()))?;
        }
        let is_websocket = head.offers_upgrade("websocket");
        let headers = head.headers_mut();
        let wants_trailers = headers.has_token("te", "trailers");
        next_hop(headers, is_websocket)?;
        // Our own codec has answered it.
        headers.remove("expect");
        if wants_trailers {
            headers.append("te", "trailers")?;
            headers.append("connection", "te")?;
        }
        match &self.peer {
            Some(peer) if headers.contains(FORWARDED_FOR) => {
                let hops: Vec<_> =
                    headers.get_all(FORWARDED_FOR).chain([peer.as_bytes()]).collect();
                let hops = hops.join(&b", "[..]);
                headers.insert(FORWARDED_FOR, hops)?;
            }
            Some(peer) => headers.append(FORWARDED_FOR, peer)?,
            None => {}
        }
        self.answer = Answer::Awaited(client.forward(url, head).body(body).send());
        Ok(())
    }

    fn advance(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        let waker = ctx.waker();
        let cx = &mut task::Context::from_waker(&waker);
        if let Answer::Awaited(call) = &mut self.answer {
            match Pin::new(call).poll(cx) {
                Poll::Ready(Ok(response)) => self.respond(ctx, response)?,
                Poll::Ready(Err(error)) => self.fail(ctx, &error),
                Poll::Pending => {}
            }
        }
        let has_written = matches!(self.answer, Answer::Streaming(_));
        while let Answer::Streaming(response) = &mut self.answer
            && ctx.is_writable()
            && let Poll::Ready(piece) = response.poll_chunk(cx)
        {
            match piece {
                Ok(Some(data)) => ctx.write(data),
                Ok(None) => {
                    ctx.write(BodyEnd::with_trailers(
                        response.trailers().cloned().unwrap_or_default(),
                    ));
                    self.forget();
                }
                Err(error) => {
                    // A close with no end tells the client that the body is not whole.
                    tracing::warn!("{error}");
                    self.forget();
                    ctx.close();
                }
            }
        }
        if has_written {
            ctx.flush();
        }
        match self.upload.as_mut().map(|upload| upload.poll_ready(cx)) {
            Some(Poll::Pending) => ctx.hold_reads(),
            _ => ctx.release_reads(),
        }
        Ok(())
    }

    fn respond(&mut self, ctx: &mut Context<'_>, mut response: ClientResponse) -> Result<()> {
        let mut head = ResponseHead::new(response.status());
        mem::swap(&mut head, &mut response);
        let has_switched = head.status() == StatusCode::SWITCHING_PROTOCOLS;
        next_hop(head.headers_mut(), has_switched)?;
        // It names ports of the server behind us, and would take the place of our own.
        head.headers_mut().remove("alt-svc");
        if let Some(body) = response.take_whole().filter(|body| !body.is_empty()) {
            self.forget();
            ctx.write_and_flush(Message::from(Part::Response(
                Response::from(head).with_body(body),
            )));
            return Ok(());
        } else if !has_switched {
            ctx.write(head);
            self.answer = Answer::Streaming(response);
            return Ok(());
        }
        self.forget();
        ctx.write_and_flush(Response::from(head));
        let front = Tunnel(ctx.channel().clone());
        let back = response.upgrade(|pipeline| _ = pipeline.add_last("tunnel", front))?;
        ctx.pipeline().replace("forward", "tunnel", Tunnel(back)).map(drop)
    }

    fn fail(&mut self, ctx: &mut Context<'_>, error: &ClientError) {
        tracing::warn!("{error}");
        let status = match error.is_timeout() {
            true => StatusCode::GATEWAY_TIMEOUT,
            false => StatusCode::BAD_GATEWAY,
        };
        self.refuse(ctx, status);
    }

    fn refuse(&mut self, ctx: &mut Context<'_>, status: StatusCode) {
        self.forget();
        ctx.write_and_flush(Response::new(status).with_body(format!("{status}\n")));
    }

    /// Cancels whatever is left of the call.
    fn forget(&mut self) {
        (self.answer, self.upload) = (Answer::None, None);
    }
}

impl Handler for Forward {
    fn read(&mut self, ctx: &mut Context<'_>, message: Message) -> Result<()> {
        if self.peer.is_none() {
            let address = ctx.channel().peer_address().and_then(|peer| peer.socket_addr());
            self.peer = address.map(|address| address.ip().to_string());
        }
        match Part::try_from(message) {
            Ok(Part::Request(whole)) if whole.trailers().is_none() => {
                let (head, body, _) = whole.into_parts();
                self.begin(ctx, head, body.into())?;
            }
            Ok(Part::Request(whole)) => {
                let ((head, data, end), (mut upload, body)) = (whole.into_parts(), Body::channel());
                upload.push(data);
                upload.finish(end);
                self.begin(ctx, head, body)?;
            }
            Ok(Part::RequestHead(head)) => {
                let (upload, body) = Body::channel();
                self.upload = Some(upload);
                self.begin(ctx, head, body)?;
            }
            Ok(Part::Data(data)) => self.upload.as_mut().map_or((), |upload| upload.push(data)),
            Ok(Part::End(end)) => self.upload.take().map_or((), |upload| upload.finish(end)),
            _ => {}
        }
        self.advance(ctx)
    }

    fn woken(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.advance(ctx)
    }

    fn writability_changed(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        self.advance(ctx)
    }

    /// The codec has dealt with a request that was cut short or malformed.
    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        self.forget();
        if error.downcast_ref::<HttpError>().is_some() { Ok(()) } else { Err(error) }
    }
}
