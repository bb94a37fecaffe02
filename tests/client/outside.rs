//! The client against servers and proxies that others wrote.

use std::convert::Infallible;
use std::fs;
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Command, Stdio};

use http_body_util::Full;
use hyper::server::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use netcore::Bytes;
use netcore::proxy::TunnelError;
use netcore_http::Version;
use netcore_http::client::Step;
use netcore_http2::Http2;
use support::authority::Authority;
use support::{Process, eventually, program};
use tempfile::TempDir;

use crate::site::{Site, builder};

const LOGIN: &str = "ada:s3cret";

fn content() -> String {
    (0..200_000).map(|number| format!("{number}\n")).collect()
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// An outside program that listens on loopback, in a folder that has `file` in it.
pub struct Outsider {
    pub port: u16,
    _process: Process,
    _folder: TempDir,
}

impl Outsider {
    /// `arguments` gives its command line, and may write its configuration.
    fn start(name: &str, arguments: impl Fn(u16, &Path) -> Vec<String>) -> Option<Self> {
        let (program, folder) = (program(name)?, tempfile::tempdir().unwrap());
        fs::write(folder.path().join("file"), content()).unwrap();
        let port = free_port();
        let mut command = Command::new(program);
        command.args(arguments(port, folder.path())).current_dir(folder.path());
        let process = Process::spawn(command.stderr(Stdio::null()));
        eventually(&format!("{name} listens"), || TcpStream::connect(("127.0.0.1", port)).is_ok());
        Some(Self { port, _process: process, _folder: folder })
    }
}

fn words(line: String) -> Vec<String> {
    line.split(' ').map(Into::into).collect()
}

/// The proxies that are installed, with their URLs.
pub fn proxies() -> Vec<(Outsider, String)> {
    let (user, password) = LOGIN.split_once(':').unwrap();
    let tinyproxy = Outsider::start("tinyproxy", |port, folder| {
        let text =
            format!("Port {port}\nListen 127.0.0.1\nTimeout 60\nBasicAuth {user} {password}\n");
        fs::write(folder.join("proxy.conf"), text + "LogLevel Critical\n").unwrap();
        words("-d -c proxy.conf".into())
    });
    let microsocks = Outsider::start("microsocks", |port, _| {
        words(format!("-i 127.0.0.1 -p {port} -u {user} -P {password}"))
    });
    let with_url = |(proxy, scheme): (Option<Outsider>, &str)| {
        let url = format!("{scheme}://{LOGIN}@127.0.0.1:{}", proxy.as_ref()?.port);
        Some((proxy?, url))
    };
    [(tinyproxy, "http"), (microsocks, "socks5")].into_iter().filter_map(with_url).collect()
}

/// Fetches `/file` three times by each way, and finds that another path is missing.
fn fetch_every_way(port: u16, authority: Option<&Authority>, version: Version) {
    let (proxies, content) = (proxies(), content());
    for proxy in proxies.iter().map(|(_, url)| Some(url)).chain([None]) {
        let mut client = proxy.into_iter().fold(builder(), |client, url| client.proxy(url));
        if version == Version::HTTP_2 {
            client = client.protocol(Http2::new().prior_knowledge());
        }
        let (client, scheme) = match authority {
            Some(authority) => (client.tls(authority.client()), "https"),
            None => (client, "http"),
        };
        let (client, origin) = (client.build().unwrap(), format!("{scheme}://127.0.0.1:{port}"));
        for _ in 0..3 {
            let response = client.get(format!("{origin}/file")).send().wait().unwrap();
            assert_eq!(response.version() == Version::HTTP_2, version == Version::HTTP_2);
            assert!(response.text().wait().unwrap() == content, "through {proxy:?}");
        }
        assert_eq!(client.head(format!("{origin}/none")).send().wait().unwrap().status(), 404);
    }
}

#[test]
fn nginx_is_fetched_from_with_gzip_in_the_clear_and_over_tls_in_both_versions() {
    let authority = Authority::new();
    let issued = authority.issue("127.0.0.1");
    let (chain, key) = (issued.chain.display(), issued.key.display());
    for (flags, version) in
        [("", Version::HTTP_11), ("ssl", Version::HTTP_11), ("ssl http2", Version::HTTP_2)]
    {
        let nginx = Outsider::start("nginx", |port, folder| {
            let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
                .map(|name| format!("{name}_temp_path {name};"));
            let text = format!(
                "daemon off; master_process off; pid pid; events {{}} http {{ {} access_log off; \
                 gzip on; gzip_types *; keepalive_requests 2; ssl_certificate {chain}; \
                 ssl_certificate_key {key}; server {{ listen 127.0.0.1:{port} {flags}; root .; }} }}",
                temporary.concat()
            );
            fs::write(folder.join("nginx.conf"), text).unwrap();
            words(format!("-e stderr -p {} -c nginx.conf", folder.display()))
        });
        let Some(nginx) = nginx else { return };
        fetch_every_way(nginx.port, Some(&authority).filter(|_| !flags.is_empty()), version);
    }
}

#[test]
fn nghttpd_is_fetched_from_by_prior_knowledge_and_by_alpn_with_its_trailers() {
    let authority = Authority::new();
    let issued = authority.issue("127.0.0.1");
    let start = |tls: String| {
        Outsider::start("nghttpd", |port, _| {
            words(format!("--address=127.0.0.1 --trailer=done:yes {port} {tls}"))
        })
    };
    let Some(plain) = start("--no-tls".into()) else { return };
    fetch_every_way(plain.port, None, Version::HTTP_2);
    let secure = start(format!("{} {}", issued.key.display(), issued.chain.display())).unwrap();
    fetch_every_way(secure.port, Some(&authority), Version::HTTP_2);

    let client = builder().protocol(Http2::new().prior_knowledge()).build().unwrap();
    let mut response =
        client.get(format!("http://127.0.0.1:{}/file", plain.port)).send().wait().unwrap();
    while response.chunk().wait().unwrap().is_some() {}
    assert_eq!(response.trailers().unwrap().get_str("done"), Some("yes"));
}

#[test]
fn node_is_fetched_from_in_chunks_and_in_http2() {
    for (module, version) in [("http", Version::HTTP_11), ("http2", Version::HTTP_2)] {
        let node = Outsider::start("node", |port, _| {
            let script = format!(
                "require('{module}').createServer((request, response) => request.url == '/file' \
                 ? require('fs').createReadStream('file').pipe(response) \
                 : response.writeHead(404).end()).listen({port}, '127.0.0.1')"
            );
            vec!["-e".into(), script]
        });
        let Some(node) = node else { return };
        fetch_every_way(node.port, None, version);
    }
}

#[test]
fn pythons_http_server_is_fetched_from_in_http_1_0() {
    let arguments = |port, _: &Path| words(format!("-m http.server --bind 127.0.0.1 {port}"));
    let Some(python) = Outsider::start("python3", arguments) else { return };
    fetch_every_way(python.port, None, Version::HTTP_10);
}

#[test]
fn hyper_is_fetched_from_in_both_versions() {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
    let (runtime, content) = (runtime.unwrap(), Bytes::from(content()));
    for version in [Version::HTTP_11, Version::HTTP_2] {
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let (port, content) = (listener.local_addr().unwrap().port(), content.clone());
        let service = hyper::service::service_fn(move |request: hyper::Request<_>| {
            let response = match request.uri().path() {
                "/file" => hyper::Response::builder().body(Full::new(content.clone())),
                _ => hyper::Response::builder().status(404).body(Full::default()),
            };
            async { Ok::<_, Infallible>(response.unwrap()) }
        });
        runtime.spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let (stream, service) = (TokioIo::new(stream), service.clone());
                match version {
                    Version::HTTP_2 => tokio::spawn(
                        http2::Builder::new(TokioExecutor::new()).serve_connection(stream, service),
                    ),
                    _ => tokio::spawn(http1::Builder::new().serve_connection(stream, service)),
                };
            }
        });
        fetch_every_way(port, None, version);
    }
}

#[test]
fn a_proxy_carries_uploads_and_names_a_wrong_password() {
    for (_proxy, url) in proxies() {
        for site in Site::all() {
            let client = site.builder().proxy(&url).build().unwrap();
            let seen = crate::site::seen(client.post(site.url("/inspect")).body(content()));
            assert!(seen["body"] == content() && seen["proxy-authorization"].is_null());
        }
        let site = Site::new(Version::HTTP_11, true);
        let client = site.builder().proxy(&url.replace("s3cret", "wrong")).build().unwrap();
        let error = client.get(site.url("/")).send().wait().unwrap_err();
        // A proxy may answer a wrong password with 401 as well as with 407.
        let cause = error.cause().downcast_ref();
        assert!(
            matches!(cause, Some(TunnelError::Unauthorized | TunnelError::Status(401))),
            "{error}"
        );
        assert_eq!(error.step(), Step::Proxy);
    }
}
