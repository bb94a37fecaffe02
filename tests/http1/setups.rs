//! Clients whose pipeline lacks something, or that are used before they have connected.

use std::net::TcpListener;
use std::sync::mpsc;
use std::time::Duration;

use netcore::testing::EmbeddedChannel;
use netcore::{Bootstrap, Context, Error, EventLoopGroup, Handler, Result};
use netcore_http::client::Caller;
use netcore_http::h1::{ClientCodec, ClientOptions};
use netcore_http::{HttpError, Method, Request};
use support::PATIENCE;

use crate::dialogue::Dialogue;

struct Errors(mpsc::Sender<Error>);

impl Handler for Errors {
    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        let _ = self.0.send(error);
        Ok(())
    }
}

#[test]
fn a_request_that_is_written_before_the_connect_completes_has_its_timeouts() {
    let (loops, limit) = (EventLoopGroup::new(1).unwrap(), Duration::from_millis(50));
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let options = ClientOptions::new();
    for (size, options, expected) in [
        (0, options.clone().head_timeout(limit), HttpError::HeadTimeout(limit)),
        (32 << 20, options.write_timeout(limit), HttpError::WriteTimeout(limit)),
    ] {
        let (sender, errors) = mpsc::channel();
        let request = Request::new(Method::PUT, "http://a/").unwrap().with_body(vec![0; size]);
        // A name is resolved off the loop, so the write is sure to come first.
        let address = format!("localhost:{}", silent.local_addr().unwrap().port());
        let _connecting = Bootstrap::new(&loops).connect_with(address, move |pipeline| {
            pipeline.add_last("http", ClientCodec::with_options(&options));
            pipeline.add_last("errors", Errors(sender));
            pipeline.channel().write_and_flush(request);
        });
        let mut faults = std::iter::from_fn(|| errors.recv_timeout(PATIENCE / 4).ok());
        assert_eq!(faults.find_map(|error| error.downcast_ref().cloned()), Some(expected));
    }
}

#[test]
fn a_call_with_no_aggregator_fails_and_names_it() {
    use std::io::{Read, Write};
    let (loops, server) =
        (EventLoopGroup::new(1).unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let connected = Bootstrap::new(&loops).connect_with(server.local_addr().unwrap(), |pipeline| {
        pipeline.add_last("http", ClientCodec::new()).add_last("calls", Caller::new());
    });
    let call =
        Caller::call(&connected.wait().unwrap(), Request::new(Method::GET, "http://a/").unwrap());
    let (mut socket, _) = server.accept().unwrap();
    socket.read_exact(&mut [0; 27]).unwrap();
    socket.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 1048576\r\n\r\nstart").unwrap();
    drop(socket);
    let error = call.wait().unwrap_err().to_string();
    assert!(error.contains("HttpAggregator"), "{error}");
}

#[test]
fn a_secure_url_is_not_sent_without_tls() {
    for url in ["https://a/", "HTTPS://a/", "wss://a/"] {
        let mut client = Dialogue::client_with(ClientOptions::new());
        let request = Request::new(Method::PUT, url).unwrap();
        assert!(client.write_fails(request.clone()).to_string().contains("no TlsHandler"));
        assert!(client.write_fails(request.into_parts().0).to_string().contains("no TlsHandler"));
        assert_eq!(client.sent(), "");
    }
    let mut meshed = Dialogue::client_with(ClientOptions::new().tls_ends_elsewhere(true));
    let sent = meshed.write(Request::new(Method::GET, "https://a/").unwrap()).sent();
    assert_eq!(sent, "GET / HTTP/1.1|host: a||");
    let tls = support::authority::Authority::new().client();
    let mut secure = EmbeddedChannel::new(|pipeline| {
        pipeline.add_last("secure", tls.handler("a")).add_last("http", ClientCodec::new());
    });
    assert!(
        secure.write_outbound(Request::new(Method::GET, "https://a/").unwrap()).result().is_none()
    );
}
