//! Certificates that are their own trust root, and the words in which others are refused.

use std::fs;

use netcore::tls::{Identity, TlsClient, TlsError, TlsServer, TrustRoots};
use rcgen::{BasicConstraints, CertificateParams, IsCa, KeyPair, date_time_ymd};

use crate::openssl::{OpenSsl, P256, Reporter};
use crate::pair::{Pair, failure, session};
use support::authority::Authority;

#[track_caller]
fn verdict(roots: &TrustRoots, name: &str, identity: Identity) -> Result<(), TlsError> {
    let server = TlsServer::new(identity);
    let mut client = Pair::new(&TlsClient::trusting(roots), name, &server).exchanged().client;
    if client.is_open() {
        assert!(!session(&client).peer_certificates().is_empty());
        return Ok(());
    }
    let error = failure(&mut client);
    let text = error.to_string();
    assert!(
        ["Other", "Name(", "Address(", "{"].iter().all(|noise| !text.contains(noise)),
        "{text}"
    );
    Err(error)
}

#[track_caller]
fn assert_says(verdict: Result<(), TlsError>, words: &str) {
    let text = verdict.unwrap_err().to_string();
    assert!(text.contains(words), "{text}");
}

#[test]
fn a_plain_self_signed_certificate_is_trusted_as_itself_under_its_own_names() {
    let Some(openssl) = OpenSsl::find() else { return };
    openssl.self_signed("plain", P256);
    openssl.self_signed("wild", &format!("{P256} -subj /O=Us/CN=*.a.test"));
    openssl.self_signed("named", &format!("{P256} -addext subjectAltName=DNS:a.test,IP:127.0.0.1"));
    let check = |file, name| {
        let roots = Authority::new().roots().and(&openssl.roots(file));
        verdict(&roots, name, openssl.identity(file))
    };
    for (file, name) in
        [("plain", "LocalHost"), ("wild", "b.a.test"), ("named", "a.test"), ("named", "127.0.0.1")]
    {
        assert_eq!(check(file, name), Ok(()), "{file} {name}");
    }
    for (file, name, names) in [
        ("plain", "a.test", "localhost"),
        ("plain", "127.0.0.1", "localhost"),
        ("wild", "c.b.a.test", "*.a.test"),
        ("named", "localhost", "a.test, 127.0.0.1"),
    ] {
        assert!(matches!(check(file, name), Err(TlsError::WrongName(_))), "{file} {name}");
        assert_says(check(file, name), names);
    }
}

#[test]
fn openssl_is_trusted_by_its_plain_certificate_as_a_server_and_as_a_client() {
    let Some(openssl) = OpenSsl::find() else { return };
    openssl.self_signed("a", "-newkey rsa:2048");
    openssl.self_signed("b", P256);
    let roots = openssl.roots("a");
    let server = Reporter::start(Authority::new().server().require_client_certificate(&roots));
    for version in ["-tls1_2", "-tls1_3"] {
        let [a, b] = ["a", "b"].map(|name| format!("{version} -cert {name}.crt -key {name}.key"));
        assert!(openssl.ask(&server, &a).ends_with(" 1"));
        assert_eq!(openssl.ask(&server, &b), "");
        openssl.serve(TlsClient::trusting(&roots), &a).unwrap();
        let error = openssl.serve(TlsClient::trusting(&roots), &b).unwrap_err();
        assert_eq!(error.downcast_ref(), Some(&TlsError::UnknownIssuer));
    }
}

#[test]
fn a_certificate_that_is_its_own_root_is_still_held_to_its_dates_on_both_sides() {
    let ca = Authority::new();
    for (from, until, is_current) in [(1990, 2001, false), (2049, 2050, false), (1999, 2050, true)]
    {
        let mut params = CertificateParams::new(["localhost".to_owned()]).unwrap();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.not_before = date_time_ymd(from, 1, 1);
        params.not_after = date_time_ymd(until, 1, 1);
        let key = KeyPair::generate().unwrap();
        let pem = params.self_signed(&key).unwrap().pem();
        let identity = Identity::from_pem(&pem, key.serialize_pem()).unwrap();
        let roots = TrustRoots::from_pem(&pem).unwrap();

        let of_server = verdict(&roots, "localhost", identity.clone());
        let server = ca.server().require_client_certificate(&roots);
        let mut pair = Pair::new(&ca.client().identity(identity), "localhost", &server).exchanged();
        if is_current {
            assert_eq!(of_server, Ok(()));
            assert_eq!(session(&pair.server).peer_certificates().len(), 1);
        } else {
            assert!(matches!(of_server, Err(TlsError::CertificateExpired(_))), "{of_server:?}");
            assert!(matches!(failure(&mut pair.server), TlsError::CertificateExpired(_)));
        }
    }
}

#[test]
fn each_refusal_of_a_certificate_says_what_to_change() {
    let Some(openssl) = OpenSsl::find() else { return };
    openssl.self_signed("ca", &format!("{P256} -subj /CN=CA"));
    openssl.self_signed("twin", &format!("{P256} -subj /CN=CA"));
    openssl.run(&format!("req -new {P256} -nodes -subj /CN=localhost -keyout a.key -out a.csr"));
    let issued = |extensions: &str, flags: &str| {
        fs::write(openssl.path("ext"), extensions).unwrap();
        openssl.run(&format!("x509 -req -in a.csr -extfile ext -out a.crt {flags}"));
        verdict(&openssl.roots("ca"), "localhost", openssl.identity("a"))
    };
    let (named, by_ca) = ("subjectAltName=DNS:localhost", "-CA ca.crt -CAkey ca.key");
    assert_eq!(issued(named, by_ca), Ok(()));
    assert_says(issued("basicConstraints=CA:FALSE", by_ca), "subjectAltName");
    assert_says(issued(&format!("{named}\nbasicConstraints=CA:TRUE"), by_ca), "CA:FALSE");
    assert_says(issued(&format!("{named}\nextendedKeyUsage=clientAuth"), by_ca), "serverAuth");
    assert_says(issued(named, &format!("{by_ca} -sha1")), "SHA-1");
    assert_says(issued(named, "-CA twin.crt -CAkey twin.key"), "signature");

    openssl.self_signed("b", &format!("{P256} -addext extendedKeyUsage=clientAuth"));
    assert_says(verdict(&openssl.roots("b"), "localhost", openssl.identity("b")), "serverAuth");
}
