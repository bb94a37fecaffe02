//! Calls from every kind of caller, and what their errors say.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use netcore::{
    Bytes, Channel, ChannelFuture, Context, Error, EventLoop, Handler, Message, Pipeline,
};
use netcore::{ChannelOptions, EventLoopGroup, Promise, Result, ServerBootstrap};
use netcore_http::client::Verdict;
use netcore_http::client::{Client, ClientError, ClientFault, ClientProtocol, Destination, Step};
use netcore_http::rules::Limits;
use netcore_http::web::WebServer;
use netcore_http::{Method, Request, RequestHead, Response, StatusCode, Version};
use netcore_http2::{Http2, HttpServer};
use parking_lot::Mutex;
use serde_json::Value;
use support::authority::Authority;

use crate::connecting::{Silent, fixed, refusing};
use crate::script::{OK, Script, started, text_of};
use crate::site::{Site, builder, client, routes, seen};

#[derive(Debug, serde::Deserialize)]
struct Seen {
    method: String,
}

async fn method_seen(client: Client, url: String) -> Result<(String, Version), ClientError> {
    let response = client.get(url).send().await?;
    let version = response.version();
    Ok((response.json::<Seen>().await?.method, version))
}

#[test]
fn a_get_of_json_works_from_a_plain_thread_a_loop_and_tokio_in_every_version() {
    let loops = EventLoopGroup::new(1).unwrap();
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).build().unwrap();
    for site in Site::all() {
        let (client, expected) = (site.client(), ("GET".to_owned(), site.version));
        let call = || method_seen(client.clone(), site.url("/inspect"));
        assert_eq!(seen(client.get(site.url("/inspect")))["method"], "GET");
        assert_eq!(loops.next().spawn(call()).wait().unwrap().unwrap(), expected);
        assert_eq!(runtime.block_on(runtime.spawn(call())).unwrap().unwrap(), expected);
        assert_eq!(site.connections(), 2, "one for the caller's loop, and one for the client's");
    }
}

const _: fn() = || {
    fn shareable<T: Send + Sync>() {}
    shareable::<(Client, ClientError, netcore_http::client::ClientResponse)>();
};

#[test]
fn a_call_from_a_handler_stays_on_its_loop() {
    let (site, used) = (Site::plain(), Arc::new(Mutex::new(None)));
    let noted = used.clone();
    let inner = builder().connection_handler(move |_| *noted.lock() = EventLoop::current());
    let (inner, url) = (inner.build().unwrap(), site.url("/inspect"));
    let gateway = WebServer::new().get("/", async move |_| {
        let seen: Seen = inner.get(&url).send().await?.json().await?;
        Ok(format!("{} {}", seen.method, *used.lock() == EventLoop::current()))
    });
    let outer = builder().application(gateway.build().unwrap()).build().unwrap();
    assert_eq!(
        outer.get("http://a.test/").send().wait().unwrap().text().wait().unwrap(),
        "GET true"
    );
}

#[test]
fn blocking_on_a_loop_is_refused_and_sends_nothing() {
    let (script, loops) = (Script::new(), EventLoopGroup::new(1).unwrap());
    let call = client().get(script.url()).send();
    let error = loops.next().spawn(async { call.wait().unwrap_err() }).wait().unwrap();
    assert!(matches!(error.cause(), Error::WouldDeadlock) && script.has_no_caller());
}

#[test]
fn an_application_is_called_with_no_socket_and_its_loop_ends_with_the_client() {
    let application = routes(&Arc::default()).build().unwrap();
    let client = builder().protocol(Http2::new()).application(application).build().unwrap();
    let loops = EventLoopGroup::new(1).unwrap();
    let (event_loop, ended) = (loops.next().clone(), loops.termination());
    let seen = event_loop.spawn(async move {
        let call = client.post("https://a.test/redirect/307?/inspect").body("hello");
        call.send().await?.json::<Value>().await
    });
    let seen = seen.wait().unwrap().unwrap();
    assert_eq!((&seen["host"], &seen["body"]), (&"a.test".into(), &"hello".into()));
    drop(loops);
    support::eventually("the loop has nothing left", || ended.is_done());
}

fn greeter() -> HttpServer {
    HttpServer::new(|pipeline| {
        pipeline.add_last("app", |ctx: &mut Context, request: Request| {
            let host = request.host().unwrap_or_default().to_owned();
            ctx.write_and_flush(Response::new(StatusCode::OK).with_body(host));
            Ok(())
        });
    })
}

fn serve(address: &str) -> Channel {
    let (loops, http) = (EventLoopGroup::new(1).unwrap(), greeter());
    let server = ServerBootstrap::new(&loops, &loops);
    server.child_handler(move |pipeline| http.install(pipeline)).bind(address).unwrap()
}

#[test]
fn a_unix_socket_takes_the_calls_and_the_url_names_the_host() {
    let folder = tempfile::tempdir().unwrap();
    let address = format!("unix:{}/http.sock", folder.path().display());
    let server = serve(&address);
    let client = builder().connect_to(&address).build().unwrap();
    let response = client.get("http://docker/info").send().wait().unwrap();
    assert_eq!(response.text().wait().unwrap(), "docker");
    server.close();
}

/// HTTP/2 on the in-process transport, which only this plug-in knows the way to.
struct OwnTransport(Http2);

impl ClientProtocol for OwnTransport {
    fn connect(&self, destination: &Destination<'_>) -> Option<ChannelFuture> {
        let bootstrap = netcore::Bootstrap::new(destination.event_loop);
        Some(bootstrap.connect(format!("local:{}", destination.origin.host_str()?)))
    }

    fn install(&self, pipeline: &mut Pipeline<'_>, limits: &Limits) {
        self.0.install(pipeline, limits);
    }

    fn open_stream(
        &self,
        connection: &Channel,
        initializer: Box<dyn FnOnce(&mut Pipeline<'_>) + Send>,
    ) {
        self.0.open_stream(connection, initializer);
    }

    fn judge(&self, error: &Error) -> Verdict {
        self.0.judge(error)
    }
}

#[test]
fn a_protocol_can_bring_its_own_transport() {
    let server = serve("local:own.test");
    let client = builder().protocol(OwnTransport(Http2::new())).build().unwrap();
    let response = client.get("http://own.test/").send().wait().unwrap();
    assert_eq!(response.version(), Version::HTTP_2);
    server.close();
}

struct Sign;

impl Handler for Sign {
    fn write(
        &mut self,
        ctx: &mut Context<'_>,
        mut message: Message,
        promise: Promise,
    ) -> Result<()> {
        if let Some(request) = message.downcast_mut::<Request>() {
            request.headers_mut().append("signature", "mine")?;
        }
        ctx.write_with(message, promise);
        Ok(())
    }
}

#[test]
fn handlers_of_the_user_see_the_bytes_and_the_messages() {
    for site in Site::all() {
        let read = Arc::new(AtomicUsize::new(0));
        let counted = read.clone();
        let client = site.builder().message_handler(|pipeline| _ = pipeline.add_last("sign", Sign));
        let client = client.connection_handler(move |pipeline| {
            let counted = counted.clone();
            pipeline.add_last("count", move |ctx: &mut Context, bytes: Bytes| {
                counted.fetch_add(bytes.len(), SeqCst);
                ctx.fire_read(bytes);
                Ok(())
            });
        });
        assert_eq!(seen(client.build().unwrap().get(site.url("/inspect")))["signature"], "mine");
        assert!(read.load(SeqCst) > 50);
    }
}

#[test]
fn a_silent_first_address_costs_no_timeout() {
    let (site, silent) = (Site::plain(), Silent::new());
    let resolver = fixed(&[silent.address, ([127, 0, 0, 1], site.port()).into()]);
    let client = builder()
        .options(ChannelOptions::new().resolver(resolver))
        .connect_timeout(std::time::Duration::MAX);
    assert_eq!(seen(client.build().unwrap().get("http://a.test/inspect"))["host"], "a.test");
}

#[test]
fn a_forwarded_head_and_its_response_pass_untouched() {
    let script = Script::new();
    let head =
        RequestHead::new(Method::GET, "/a/../%7e?b='").unwrap().with_header("host", "a.test");
    let call = started(client().forward(script.url(), head.unwrap()).send());
    let (_peer, head) = script.answer(
        "HTTP/1.1 302 Found\r\nlocation: /b\r\ncontent-encoding: gzip\r\ncontent-length: 2\r\n\r\nok",
    );
    assert_eq!(head, "GET /a/../%7e?b=' HTTP/1.1\r\nhost: a.test\r\n\r\n");
    assert_eq!(text_of(call).unwrap(), "ok");
}

#[test]
fn a_host_header_cannot_send_a_call_elsewhere_through_an_http_proxy() {
    let proxy = Script::new();
    let client = builder().proxy(&proxy.url()).build().unwrap();
    let head = RequestHead::new(Method::GET, "http://other.test/a").unwrap();
    for call in [
        client.get("http://meant.test:81/a").header("host", "other.test"),
        client.forward("http://meant.test:81", head),
    ] {
        let call = started(call.send());
        let (_peer, head) = proxy.answer("HTTP/1.1 204 No Content\r\nconnection: close\r\n\r\n");
        assert!(head.starts_with("GET http://meant.test:81/a HTTP/1.1\r\n"), "{head}");
        assert!(head.contains("host: meant.test:81\r\n") && !head.contains("other"), "{head}");
        text_of(call).unwrap();
    }
}

#[test]
fn an_error_names_the_url_without_its_password_and_the_step() {
    let (site, closed, strangers) =
        (Site::new(Version::HTTP_11, true), refusing(), Authority::new());
    let secret = |url: String| url.replace("://", "://ada:hunter2@");
    let fail = |client: Client, url: String| client.get(secret(url)).send().wait().unwrap_err();
    let get = |path| site.client().get(secret(site.url(path))).send().wait().unwrap();
    let nowhere = format!("http://{}/", closed.1);
    let proxied = builder().proxy(&secret(nowhere.clone())).build().unwrap();
    let distrustful = builder().tls(strangers.client()).build().unwrap();
    let bad_header = site.client().get(secret(site.url("/"))).header("a", "b\r\nc: d");
    for (error, step, url, told) in [
        (fail(client(), nowhere.clone()), Step::Connect, nowhere, "while connecting: cannot"),
        (fail(proxied, site.url("/")), Step::Proxy, site.url("/"), "through the proxy: cannot"),
        (fail(distrustful, site.url("/")), Step::Tls, site.url("/"), "certificate"),
        (bad_header.send().wait().unwrap_err(), Step::Prepare, site.url("/"), "header"),
        (get("/none").error_for_status().unwrap_err(), Step::Status, site.url("/none"), "404"),
        (
            get("/inspect").json::<std::collections::BTreeMap<String, u8>>().wait().unwrap_err(),
            Step::Decode,
            site.url("/inspect"),
            "the body: accept: invalid type",
        ),
    ] {
        let text = error.to_string();
        assert!(text.starts_with(&format!("{url} failed")) && text.contains(told), "{text}");
        assert!(error.step() == step && !format!("{error:?}").contains("hunter2"), "{error:?}");
    }
    for (url, shown) in [
        ("http://ada:hun/ter2@a.test:x/", "http://a.test:x/"),
        ("ftp://ada:hunter2@a.test/", "ftp://a.test/"),
        ("ada:hunter2@a.test/", "a.test/"),
    ] {
        let error = client().get(url).send().wait().unwrap_err();
        assert_eq!(error.cause().downcast_ref(), Some(&ClientFault::InvalidUrl(shown.into())));
    }
}

#[test]
fn an_upgraded_connection_gets_what_came_with_the_head() {
    let (script, (sender, received)) = (Script::new(), std::sync::mpsc::channel());
    let client = builder().protocol(Http2::new().prior_knowledge()).build().unwrap();
    let offer = client.get(script.url()).header("connection", "upgrade").header("upgrade", "echo");
    let call = started(offer.send());
    let (mut peer, _) = script.answer("HTTP/1.1 101 Switching\r\nupgrade: echo\r\n\r\nearly");
    let channel = call.join().unwrap().unwrap().upgrade(|pipeline| {
        pipeline.add_last("take", move |_: &mut Context, bytes: Bytes| Ok(_ = sender.send(bytes)));
    });
    let channel = channel.unwrap();
    assert_eq!(received.recv_timeout(support::PATIENCE).unwrap(), "early");
    channel.write_and_flush(OK.as_bytes());
    channel.close();
    assert_eq!(peer.rest(), OK);
}
