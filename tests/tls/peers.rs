//! OpenSSL and curl, on the other side.

use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::mpsc;

use netcore::codec::LineDecoder;
use netcore::tls::{TlsError, TlsHandler, TlsServer, TlsSession};
use netcore::{Bootstrap, Bytes, Context, EventLoopGroup, Result, ServerBootstrap};

use support::authority::{Authority, Issued};
use support::{PATIENCE, Process, program};

/// Answers the first empty line with what it knows of the session, and closes.
fn serve(group: &EventLoopGroup, tls: TlsServer) -> u16 {
    let server = ServerBootstrap::new(group, group).child_handler(move |pipeline| {
        pipeline.add_last("tls", tls.handler()).add_last("lines", LineDecoder::new(1024));
        pipeline.add_last("answer", |ctx: &mut Context, line: Bytes| {
            if line.is_empty() {
                let session: TlsSession = ctx.channel().attribute().unwrap();
                let (name, protocol) =
                    (session.server_name().unwrap(), session.protocol().unwrap());
                let (version, certificates) =
                    (session.version(), session.peer_certificates().len());
                let body = format!("{version} {name} {protocol} {certificates}");
                ctx.write(format!("HTTP/1.0 200 OK\r\n\r\n{body}").into_bytes());
                ctx.close();
            }
            Ok(())
        });
    });
    server.bind("127.0.0.1:0").unwrap().local_address().unwrap().socket_addr().unwrap().port()
}

#[test]
fn openssl_s_client_talks_to_our_server_in_both_versions_with_a_client_certificate() {
    let Some(openssl) = program("openssl") else { return };
    let (ca, group) = (Authority::new(), EventLoopGroup::new(1).unwrap());
    let port = serve(&group, ca.server().alpn(["demo"]).require_client_certificate(&ca.roots()));
    let member = ca.issue("member.test");
    for (flag, version) in [("-tls1_2", "TLSv1.2"), ("-tls1_3", "TLSv1.3")] {
        let mut command = Command::new(&openssl);
        command.args(["s_client", "-quiet", "-verify_return_error", flag, "-alpn", "demo"]);
        command.args(["-servername", "localhost", "-connect", &format!("127.0.0.1:{port}")]);
        command
            .arg("-CAfile")
            .arg(&ca.file)
            .arg("-cert")
            .arg(&member.chain)
            .arg("-key")
            .arg(&member.key);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        child.stdin.take().unwrap().write_all(b"\n").unwrap();
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success(), "it fails without close_notify: {output:?}");
        let answer = String::from_utf8(output.stdout).unwrap();
        // OpenSSL adds the authority's certificate to its own.
        assert!(answer.ends_with(&format!("{version} localhost demo 2")), "{answer}");
    }
}

#[test]
fn curl_talks_to_our_server() {
    let Some(curl) = program("curl") else { return };
    let (ca, group) = (Authority::new(), EventLoopGroup::new(1).unwrap());
    let port = serve(&group, ca.server().alpn(["http/1.1"]));
    let mut command = Command::new(curl);
    command.args(["-sS4", "--noproxy", "*", "--max-time", "60", "--cacert"]).arg(&ca.file);
    let output = command.arg(format!("https://localhost:{port}/")).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_eq!(output.stdout, b"TLSv1.3 localhost http/1.1 0");
}

/// What `openssl s_server -rev` answers to a line from our client, which expects `localhost`.
fn ask_openssl(ca: &Authority, issued: &Issued, version: &str) -> Option<Result<Bytes>> {
    let mut command = Command::new(program("openssl")?);
    command.args(["s_server", "-rev", "-accept", "127.0.0.1:0", version]).stderr(Stdio::null());
    let server =
        Process::spawn(command.arg("-cert").arg(&issued.chain).arg("-key").arg(&issued.key));
    let mut lines = std::iter::repeat_with(|| server.next_line());
    let address = lines.find_map(|line| Some(line.strip_prefix("ACCEPT ")?.to_owned())).unwrap();

    let (group, tls, (sender, answer)) =
        (EventLoopGroup::new(1).unwrap(), ca.client(), mpsc::channel());
    let connected = Bootstrap::new(&group).connect_with(address, move |pipeline| {
        pipeline.add_last("tls", tls.handler("localhost")).add_last("lines", LineDecoder::new(80));
        pipeline.add_last("collect", move |_: &mut Context, line: Bytes| {
            let _ = sender.send(line);
            Ok(())
        });
    });
    connected.channel().write_and_flush(&b"hello\n"[..]);
    let handshake = TlsHandler::handshake(connected.channel()).wait_timeout(PATIENCE);
    Some(handshake.map(|_| answer.recv_timeout(PATIENCE).unwrap()))
}

#[test]
fn our_client_talks_to_openssl_s_server_in_both_versions() {
    let ca = Authority::new();
    for version in ["-tls1_2", "-tls1_3"] {
        let Some(answer) = ask_openssl(&ca, &ca.issue("localhost"), version) else { return };
        assert_eq!(answer.unwrap(), "olleh");
    }
}

#[test]
fn our_client_refuses_a_wrong_name() {
    let ca = Authority::new();
    let Some(answer) = ask_openssl(&ca, &ca.issue("other.test"), "-tls1_3") else { return };
    let error = answer.unwrap_err();
    assert!(matches!(error.downcast_ref(), Some(TlsError::WrongName(_))), "{error}");
    assert!(error.to_string().contains("other.test"), "{error}");
}

#[test]
fn our_client_refuses_an_expired_certificate() {
    let ca = Authority::new();
    let Some(answer) = ask_openssl(&ca, &ca.issue_until("localhost", 2001), "-tls1_3") else {
        return;
    };
    let error = answer.unwrap_err();
    assert!(matches!(error.downcast_ref(), Some(TlsError::CertificateExpired(_))), "{error}");
}
