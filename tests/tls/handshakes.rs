//! Who is let in, and what the two sides agree on.

use std::fs;
use std::time::Duration;

use netcore::codec::{LineDecoder, StringCodec};
use netcore::testing::EmbeddedChannel;
use netcore::tls::{AfterHandshake, TlsError, TlsHandler, TlsServer, TlsSession};
use netcore::{Bytes, Context};

use crate::pair::{Pair, failure, plaintext, session};
use support::authority::Authority;

#[test]
fn both_sides_hear_of_the_session_and_keep_it() {
    let (ca, offers) = (Authority::new(), ["http/1.1", "h2"]);
    let issued = ca.issue("localhost");
    let server = TlsServer::new(issued.identity()).alpn(["h2", "http/1.1"]);
    let client = ca.client().alpn(offers);
    for resumed in [false, true] {
        let mut pair = Pair::new(&client, "localhost", &server).exchanged();
        for side in [&mut pair.client, &mut pair.server] {
            let heard = side.take_user_event::<TlsSession>().unwrap();
            assert_eq!((heard.protocol(), heard.server_name()), (Some("h2"), Some("localhost")));
            assert_eq!((heard.version(), heard.is_resumed()), ("TLSv1.3", resumed));
        }
        assert_eq!(session(&pair.client).peer_certificates(), std::slice::from_ref(&issued.der));
        assert!(session(&pair.server).peer_certificates().is_empty());
    }
}

#[test]
fn a_handshake_that_arrives_byte_by_byte_succeeds() {
    let ca = Authority::new();
    let Pair { mut client, mut server } = Pair::new(&ca.client(), "localhost", &ca.server());
    client.write_outbound(&b"early"[..]);
    for _ in 0..2 {
        client.read_outbound_bytes().chunks(1).for_each(|byte| server.write_inbound_bytes(byte));
        server.read_outbound_bytes().chunks(1).for_each(|byte| client.write_inbound_bytes(byte));
    }
    assert_eq!(plaintext(&mut server), b"early");
}

#[test]
fn the_pipeline_is_built_for_the_negotiated_protocol() {
    let ca = Authority::new();
    let tls = ca.server().alpn(["lines"]);
    for (offers, names) in [(&["lines"][..], &["tls", "lines"][..]), (&[], &["tls"])] {
        let server = EmbeddedChannel::new(|pipeline| {
            let choose = AfterHandshake::new(|pipeline, session| {
                if session.protocol() == Some("lines") {
                    pipeline.add_last("lines", LineDecoder::new(80));
                }
            });
            pipeline.add_last("tls", tls.handler()).add_last("alpn", choose);
        });
        let mut client =
            EmbeddedChannel::with_handler(ca.client().alpn(offers).handler("localhost"));
        client.write_outbound(&b"a\n"[..]);
        let mut pair = Pair { client, server }.exchanged();
        pair.server
            .with_pipeline(|pipeline| assert_eq!(pipeline.names().collect::<Vec<_>>(), names));
        assert_eq!(plaintext(&mut pair.server), if offers.is_empty() { &b"a\n"[..] } else { b"a" });
    }
}

#[test]
fn no_common_protocol_fails_both_sides() {
    let ca = Authority::new();
    let mut pair = Pair::new(&ca.client().alpn(["a"]), "localhost", &ca.server().alpn(["b"]));
    pair.exchange();
    assert_eq!(failure(&mut pair.server), TlsError::NoCommonProtocol);
    assert_eq!(failure(&mut pair.client), TlsError::Alert("NoApplicationProtocol".into()));
}

#[test]
fn the_certificate_follows_the_name_that_the_client_asks_for() {
    let ca = Authority::new();
    let [default, exact, wildcard] =
        ["127.0.0.1", "a.test.example", "*.test.example"].map(|name| ca.issue(name));
    let server = TlsServer::new(default.identity());
    server.set_identity_for("A.test.example", exact.identity());
    server.set_identity_for("*.test.example", wildcard.identity());
    let shown = |name| {
        session(&Pair::new(&ca.client(), name, &server).exchanged().client).peer_certificates()[0]
            .clone()
    };
    assert_eq!(shown("a.TEST.example"), exact.der);
    assert_eq!(shown("b.test.example"), wildcard.der);
    assert_eq!(shown("127.0.0.1"), default.der);
    assert!(server.remove_identity_for("a.test.example"));
    assert_eq!(shown("a.test.example"), wildcard.der);
}

#[test]
fn certificates_are_replaced_while_connections_go_on_and_a_bad_file_changes_nothing() {
    let ca = Authority::new();
    let (old, new) = (ca.issue("localhost"), ca.issue("localhost"));
    let server = TlsServer::new(old.identity());
    let serving = server.clone().alpn(["x"]);
    let connect = || Pair::new(&ca.client(), "localhost", &serving).exchanged();
    let mut open = connect();

    fs::copy(&new.chain, &old.chain).unwrap();
    assert_eq!(server.reload().unwrap_err().path(), Some(&*old.key));
    assert_eq!(session(&connect().client).peer_certificates()[0], old.der);
    fs::copy(&new.key, &old.key).unwrap();
    server.reload().unwrap();
    assert_eq!(session(&connect().client).peer_certificates()[0], new.der);

    open.client.write_outbound(&b"still here"[..]);
    assert_eq!(plaintext(&mut open.exchanged().server), b"still here");
}

#[test]
fn a_client_refuses_a_stranger_and_its_waiting_writes_fail_with_the_cause() {
    let mut pair = Pair::new(&Authority::new().client(), "localhost", &Authority::new().server());
    let written = pair.client.write_outbound(&b"secret"[..]);
    let handshake = TlsHandler::handshake(pair.client.channel());
    pair.exchange();
    assert_eq!(failure(&mut pair.client), TlsError::UnknownIssuer);
    assert_eq!(failure(&mut pair.server), TlsError::Alert("UnknownCA".into()));
    for future in [written, handshake] {
        let error = future.result().unwrap().unwrap_err();
        assert_eq!(error.downcast_ref(), Some(&TlsError::UnknownIssuer));
    }
}

#[test]
fn client_certificates_are_required_or_only_requested() {
    let ca = Authority::new();
    let member = ca.issue("member.test");
    let strict = ca.server().alpn(["x"]).require_client_certificate(&ca.roots());
    let lenient = ca.server().request_client_certificate(&ca.roots());
    let server_side = |client, server| Pair::new(&client, "localhost", server).exchanged().server;

    let known = session(&server_side(ca.client().alpn(["x"]).identity(member.identity()), &strict));
    assert_eq!((known.peer_certificates(), known.protocol()), (&[member.der][..], Some("x")));
    assert_eq!(failure(&mut server_side(ca.client(), &strict)), TlsError::CertificateRequired);
    assert!(session(&server_side(ca.client(), &lenient)).peer_certificates().is_empty());
    let stranger = ca.client().identity(Authority::new().issue("member.test").identity());
    assert_eq!(failure(&mut server_side(stranger, &lenient)), TlsError::UnknownIssuer);
}

#[test]
fn a_handshake_that_stalls_times_out_and_one_that_finished_does_not() {
    let mut server = EmbeddedChannel::with_handler(Authority::new().server().handler());
    server.advance(Duration::from_secs(9));
    server.write_inbound_bytes([22, 3]);
    assert!(server.is_open());
    server.advance(Duration::from_secs(1));
    assert_eq!(failure(&mut server), TlsError::HandshakeTimeout(Duration::from_secs(10)));

    let mut pair = Pair::established();
    pair.server.advance(Duration::from_secs(3600));
    assert!(pair.server.is_open());
}

#[test]
fn plaintext_a_hang_up_and_a_bad_name_each_get_their_own_error_and_a_probe_gets_none() {
    let ca = Authority::new();
    let server_after = |input: &[u8]| {
        let mut server = EmbeddedChannel::with_handler(ca.server().handler());
        server.write_inbound_bytes(input);
        server.close_input();
        server
    };
    assert_eq!(failure(&mut server_after(b"GET / HTTP/1.1\r\n")), TlsError::NotTls);
    assert_eq!(failure(&mut server_after(&[22, 3, 1])), TlsError::HandshakeInterrupted);
    let mut probed = server_after(b"");
    assert!(probed.take_error().is_none() && !probed.is_open());
    let mut client = EmbeddedChannel::with_handler(ca.client().handler("host:443"));
    assert_eq!(failure(&mut client), TlsError::InvalidServerName("host:443".into()));
}

fn starttls_server(tls: TlsServer) -> EmbeddedChannel {
    EmbeddedChannel::new(|pipeline| {
        pipeline.add_last("lines", LineDecoder::new(80)).add_last("text", StringCodec::new());
        pipeline.add_last("commands", move |ctx: &mut Context, line: String| {
            if line != "STARTTLS" {
                ctx.fire_read(line);
                return Ok(());
            }
            ctx.write_and_flush("go ahead\n");
            tls.handler().start_tls(&mut ctx.pipeline(), "lines", LineDecoder::new(80))
        });
    })
}

#[test]
fn starttls_answers_in_the_clear_and_goes_on_encrypted() {
    let ca = Authority::new();
    let mut server = starttls_server(ca.server());
    server.write_inbound_bytes("STARTTLS\n");
    assert_eq!(server.read_outbound_bytes(), "go ahead\n");
    let client = EmbeddedChannel::with_handler(ca.client().handler("localhost"));
    let mut pair = Pair { client, server };
    pair.client.write_outbound(Bytes::from("private\n"));
    pair.server.write_outbound("welcome\n");
    pair.exchange();
    assert_eq!(pair.server.read_inbound::<String>().unwrap(), "private");
    assert_eq!(plaintext(&mut pair.client), b"welcome\n");
}

#[test]
fn plaintext_behind_the_starttls_command_is_never_delivered() {
    let mut server = starttls_server(Authority::new().server());
    server.write_inbound_bytes("STARTTLS\nslipped in\n");
    assert_eq!(server.read_inbound::<String>(), None);
    assert_eq!(failure(&mut server), TlsError::NotTls);
}
