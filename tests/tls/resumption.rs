//! When a session is resumed, and when it must not be.

use std::fs;
use std::time::{Duration, SystemTime};

use netcore::tls::{TlsClient, TlsError, TlsServer, TlsSession};

use crate::openssl::{OpenSsl, Reporter};
use crate::pair::{Pair, failure, session};
use support::authority::Authority;
use support::eventually;

/// Tickets in both versions, and the session ids of TLS 1.2.
const WAYS: [&str; 3] = ["-tls1_3", "-tls1_2", "-tls1_2 -no_ticket"];

fn resumes(client: &TlsClient, name: &str, server: &TlsServer) -> bool {
    session(&Pair::new(client, name, server).exchanged().server).is_resumed()
}

#[test]
fn a_ticket_outlasts_thousands_of_other_handshakes() {
    let Some(openssl) = OpenSsl::find() else { return };
    let ca = Authority::new();
    let (tls, ours, other) = (ca.server(), ca.client(), ca.client());
    let server = Reporter::start(tls.clone());
    assert!(!resumes(&ours, "localhost", &tls));
    for (file, way) in WAYS.iter().enumerate() {
        assert!(openssl.ask(&server, &format!("{way} -sess_out {file}")).starts_with("full"));
    }
    for _ in 0..2000 {
        resumes(&other, "localhost", &tls);
    }
    assert!(resumes(&ours, "localhost", &tls));
    for (file, way) in WAYS.iter().enumerate() {
        let answer = openssl.ask(&server, &format!("{way} -sess_in {file}"));
        assert!(answer.starts_with("resumed"), "{way}: {answer}");
    }
}

#[test]
fn our_client_still_resumes_after_talking_to_many_other_servers() {
    let ca = Authority::new();
    let (client, server) = (ca.client(), TlsServer::new(ca.issue("*.a.test").identity()));
    for n in 0..200 {
        assert!(!resumes(&client, &format!("host{n}.a.test"), &server));
    }
    assert!(resumes(&client, "host0.a.test", &server));
}

#[test]
fn a_session_keeps_its_client_certificate_and_is_bound_to_its_name_and_its_roots() {
    let Some(openssl) = OpenSsl::find() else { return };
    let ca = Authority::new();
    let (member, open) = (ca.issue("member.test"), ca.server());
    fs::copy(&member.chain, openssl.path("crt")).unwrap();
    fs::copy(&member.key, openssl.path("key")).unwrap();
    let strict = open.clone().require_client_certificate(&ca.roots());
    let foreign = strict.clone().require_client_certificate(&Authority::new().roots());
    let [open, strict, foreign] = [open, strict, foreign].map(Reporter::start);
    for way in WAYS {
        let ask = |server, flags| openssl.ask(server, &format!("{way} -servername {flags}"));
        assert!(ask(&strict, "a.test -cert crt -key key -sess_out known").starts_with("full"));
        let again = ask(&strict, "a.test -sess_in known");
        assert!(again.starts_with("resumed") && again.ends_with(" 1"), "{way}: {again}");
        assert_eq!(ask(&strict, "b.test -sess_in known"), "", "{way}");
        assert_eq!(ask(&foreign, "a.test -sess_in known"), "", "{way}");
        assert!(ask(&open, "a.test -sess_out anonymous").starts_with("full"));
        assert_eq!(ask(&strict, "a.test -sess_in anonymous"), "", "{way}");
    }
}

#[test]
fn a_new_certificate_ends_the_sessions_of_the_old_one_and_no_others() {
    let Some(openssl) = OpenSsl::find() else { return };
    let ca = Authority::new();
    let tls = ca.server();
    let server = Reporter::start(tls.clone());
    for way in WAYS {
        let resumes = |name, option| {
            let answer = openssl.ask(&server, &format!("{way} -servername {name} {option} {name}"));
            assert_ne!(answer, "");
            answer.starts_with("resumed")
        };
        assert!(!resumes("a.test", "-sess_out") && !resumes("b.test", "-sess_out"));
        tls.reload().unwrap();
        assert!(resumes("a.test", "-sess_in"), "{way}: the files have not changed");
        tls.set_identity_for("a.test", ca.issue("a.test").identity());
        assert!(!resumes("a.test", "-sess_in") && resumes("b.test", "-sess_in"), "{way}");
    }
}

#[test]
fn resuming_does_not_carry_a_client_past_the_end_of_its_certificate() {
    let ca = Authority::new();
    let server = ca.server().require_client_certificate(&ca.roots());
    let connect = |client: &TlsClient| Pair::new(client, "localhost", &server).exchanged().server;
    // A slow machine may need a longer life to resume once.
    let resumed_in_time = [2, 8, 32].into_iter().find_map(|seconds| {
        let expiry = SystemTime::now() + Duration::from_secs(seconds);
        let client = ca.client().identity(ca.issue_expiring("member.test", expiry).identity());
        connect(&client);
        let second: TlsSession = connect(&client).channel().attribute()?;
        second.is_resumed().then_some((client, expiry))
    });
    let (client, expiry) = resumed_in_time.unwrap();
    eventually("it has expired", || SystemTime::now() > expiry + Duration::from_secs(1));
    assert!(matches!(failure(&mut connect(&client)), TlsError::CertificateExpired(_)));
}
