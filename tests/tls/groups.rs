//! Which key exchange group is agreed on.

use netcore::tls::{TlsClient, TlsError, TlsServer};

use crate::openssl::{OpenSsl, P256, Reporter};
use crate::pair::{Pair, failure, session};
use support::authority::Authority;
use support::chromium::Chromium;

const BEST: &str = if cfg!(feature = "tls-aws-lc") { "X25519MLKEM768" } else { "X25519" };

#[test]
fn our_two_sides_agree_on_the_best_group_in_one_round_trip() {
    let ca = Authority::new();
    let Pair { mut client, mut server } = Pair::new(&ca.client(), "localhost", &ca.server());
    server.write_inbound(client.read_outbound_bytes());
    client.write_inbound(server.read_outbound_bytes());
    assert_eq!(session(&client).key_exchange_group(), Some(BEST));
    server.write_inbound(client.read_outbound_bytes());
    assert_eq!(session(&server).key_exchange_group(), Some(BEST));
}

#[test]
fn chromium_negotiates_the_best_group() {
    let Some(mut chromium) = Chromium::start() else { return };
    let server = Reporter::start(Authority::new().server());
    let tab = chromium.open_https(server.address);
    assert_eq!(chromium.evaluate(&tab, "document.body.innerText.split(' ')[1]"), BEST);
}

#[test]
fn a_server_uses_p384_only_for_a_client_that_has_nothing_cheaper() {
    let Some(openssl) = OpenSsl::find() else { return };
    // In TLS 1.2 the client's groups also limit the curve of an ECDSA certificate.
    openssl.self_signed("rsa", "-newkey rsa:2048");
    let server = Reporter::start(TlsServer::new(openssl.identity("rsa")));
    for version in ["-tls1_2", "-tls1_3"] {
        for (offered, chosen) in [
            ("P-384", "secp384r1"),
            ("X25519:P-256:P-384", "X25519"),
            ("P-521:P-384", "secp384r1"),
            ("P-384:P-521:P-256:X25519", "X25519"),
            ("P-384:P-256", "secp256r1"),
            ("P-256:X25519", "secp256r1"),
            ("P-256:P-384", "secp256r1"),
        ] {
            let answer = openssl.ask(&server, &format!("{version} -groups {offered}"));
            assert_eq!(answer, format!("full {chosen} 0"), "{version} {offered}");
        }
    }
}

#[test]
fn our_client_meets_a_server_on_its_only_group() {
    let Some(openssl) = OpenSsl::find() else { return };
    let leaf = "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE";
    openssl.self_signed("a", &format!("{P256} {leaf}"));
    for version in ["-tls1_2", "-tls1_3"] {
        for group in ["X25519", "secp256r1", "secp384r1"] {
            let name = group.replace("secp256r1", "P-256");
            let flags = format!("{version} -cert a.crt -key a.key -groups {name}");
            let session = openssl.serve(TlsClient::trusting(&openssl.roots("a")), &flags);
            assert_eq!(session.unwrap().key_exchange_group(), Some(group), "{version}");
        }
    }
}

#[test]
fn a_client_with_no_group_of_ours_is_refused_in_plain_words() {
    let ca = Authority::new();
    let Pair { mut client, mut server } = Pair::new(&ca.client(), "localhost", &ca.server());
    let mut hello = client.read_outbound_bytes().to_vec();
    let curves = hello.windows(6).position(|bytes| bytes == [0, 29, 0, 23, 0, 24]).unwrap();
    let start = if cfg!(feature = "tls-aws-lc") { curves - 2 } else { curves };
    hello[start..curves + 6].chunks_mut(2).for_each(|group| group.copy_from_slice(&[0, 25]));
    server.write_inbound_bytes(hello);
    let cause = "the peer has no key exchange group in common with us";
    assert_eq!(failure(&mut server), TlsError::Protocol(cause.into()));
}
