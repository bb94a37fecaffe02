//! Keys and certificates in the shapes that OpenSSL and Java's keytool give them.

use std::fs;
use std::process::Command;

use netcore::tls::{TlsClient, TlsServer};

use crate::openssl::{OpenSsl, P256};
use crate::pair::{Pair, session};
use support::program;

/// The key loads, and signs a handshake that the certificate verifies.
#[track_caller]
fn assert_serves(openssl: &OpenSsl, name: &str, key: &str) {
    let identity = openssl.load(&format!("{name}.crt"), key);
    let server = TlsServer::new(identity.unwrap_or_else(|error| panic!("{error}")));
    let client = TlsClient::trusting(&openssl.roots(name));
    let pair = Pair::new(&client, "localhost", &server).exchanged();
    assert_eq!(session(&pair.client).peer_certificates().len(), 1);
}

#[track_caller]
fn assert_refused(openssl: &OpenSsl, [chain, key]: [&str; 2], at_fault: &str, cause: &str) {
    let error = openssl.load(chain, key).unwrap_err();
    let text = error.to_string();
    assert_eq!(error.path(), Some(&*openssl.path(at_fault)), "{text}");
    assert!(text.contains(cause) && !text.contains("Other"), "{cause}: {text}");
}

#[test]
fn an_ecdsa_key_loads_in_every_form_and_only_with_its_own_certificate() {
    let Some(openssl) = OpenSsl::find() else { return };
    for curve in ["P-256", "P-384"] {
        for name in ["a", "b"] {
            openssl.self_signed(name, &format!("-newkey ec -pkeyopt ec_paramgen_curve:{curve}"));
        }
        for form in ["", "-no_public", "-conv_form compressed", "-param_enc explicit"] {
            openssl.run(&format!("ec -in a.key -out sec1 {form}"));
            openssl.run("pkcs8 -topk8 -nocrypt -in sec1 -out pkcs8");
            let text = fs::read_to_string(openssl.path("sec1")).unwrap();
            fs::write(openssl.path("mislabelled"), text.replace("EC PRIVATE", "PRIVATE")).unwrap();
            for key in ["sec1", "pkcs8", "mislabelled"] {
                assert_serves(&openssl, "a", key);
                assert_refused(&openssl, ["b.crt", key], key, "does not belong");
            }
        }
    }
    openssl.run("ecparam -name prime256v1 -genkey -out with-parameters");
    openssl.run("req -x509 -key with-parameters -subj /CN=localhost -out c.crt");
    assert_serves(&openssl, "c", "with-parameters");
}

#[test]
fn a_key_from_keytool_loads() {
    let (Some(openssl), Some(keytool)) = (OpenSsl::find(), program("keytool")) else { return };
    let flags = "-genkeypair -keyalg EC -groupname secp256r1 -dname CN=localhost \
                 -keystore store.p12 -storetype PKCS12 -storepass secret";
    let mut command = Command::new(keytool);
    let output = command.args(flags.split(' ')).current_dir(&openssl.folder).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    openssl.run("pkcs12 -in store.p12 -passin pass:secret -nodes -out java.crt");
    assert_serves(&openssl, "java", "java.crt");
}

#[test]
fn each_kind_of_key_loads_or_is_named() {
    let Some(openssl) = OpenSsl::find() else { return };
    let p521 = if cfg!(feature = "tls-aws-lc") { None } else { Some("P-521") };
    for (kind, refusal) in [
        ("rsa:2048", None),
        ("ed25519", None),
        ("ec -pkeyopt ec_paramgen_curve:P-521", p521),
        ("ec -pkeyopt ec_paramgen_curve:secp256k1", Some("secp256k1")),
        ("rsa:1024", Some("RSA of 1024 bits")),
        ("rsa:2048 -pkeyopt rsa_keygen_primes:3", Some("more than two primes")),
        ("ed448", Some("Ed448")),
    ] {
        openssl.self_signed("a", &format!("-newkey {kind}"));
        let mut keys = vec!["a.key"];
        if !kind.starts_with("ed") {
            openssl.run("pkey -in a.key -traditional -out old.key");
            keys.push("old.key");
        }
        for key in keys {
            match refusal {
                None => assert_serves(&openssl, "a", key),
                Some(cause) => assert_refused(&openssl, ["a.crt", key], key, cause),
            }
        }
    }
}

#[test]
fn a_file_of_the_wrong_kind_is_named_for_what_it_is() {
    let Some(openssl) = OpenSsl::find() else { return };
    openssl.self_signed("a", P256);
    for (command, cause) in [
        ("pkey -in a.key -aes128 -passout pass:secret", "encrypted"),
        ("ec -in a.key -aes128 -passout pass:secret", "encrypted"),
        ("pkey -in a.key -outform DER", "openssl pkey -inform DER"),
        ("pkey -in a.key -pubout", "public key"),
        ("pkcs12 -export -in a.crt -inkey a.key -passout pass:secret", "openssl pkcs12"),
    ] {
        openssl.run(&format!("{command} -out odd"));
        assert_refused(&openssl, ["a.crt", "odd"], "odd", cause);
    }
    for (command, cause) in [
        ("x509 -in a.crt -outform DER", "openssl x509 -inform DER"),
        ("x509 -in a.crt -trustout", "TRUSTED CERTIFICATE"),
        ("req -new -key a.key -subj /CN=a", "signing request"),
        ("crl2pkcs7 -nocrl -certfile a.crt", "openssl pkcs7"),
    ] {
        openssl.run(&format!("{command} -out odd"));
        assert_refused(&openssl, ["odd", "a.key"], "odd", cause);
    }
    assert_refused(&openssl, ["a.key", "a.crt"], "a.key", "swapped");
}

#[test]
fn a_fault_of_the_certificate_is_not_blamed_on_the_key() {
    let Some(openssl) = OpenSsl::find() else { return };
    openssl.self_signed("a", P256);
    openssl.self_signed("b", P256);
    let join = |files: [&str; 2]| {
        let parts = files.map(|file| fs::read(openssl.path(file)).unwrap());
        fs::write(openssl.path("joined"), parts.concat()).unwrap();
    };
    join(["b.crt", "a.crt"]);
    assert_refused(&openssl, ["joined", "a.key"], "joined", "certificate 2");
    openssl.run("ec -in a.key -aes128 -passout pass:secret -out locked");
    join(["a.crt", "locked"]);
    assert_refused(&openssl, ["joined", "joined"], "joined", "encrypted");

    for form in ["-param_enc explicit", "-conv_form compressed"] {
        openssl.run(&format!("ec -in a.key {form} -out odd.key"));
        openssl.run("req -x509 -key odd.key -subj /CN=localhost -out odd.crt");
        assert_refused(&openssl, ["odd.crt", "odd.key"], "odd.crt", "named_curve");
    }

    // Newer versions of OpenSSL make no certificates of version 1, so one is cut from a new one.
    openssl.run("x509 -in a.crt -outform DER -out der");
    let mut der = fs::read(openssl.path("der")).unwrap();
    assert_eq!(der.drain(8..13).as_slice(), [0xa0, 3, 2, 1, 2]);
    for at in [2, 6] {
        let length = u16::from_be_bytes([der[at], der[at + 1]]) - 5;
        der[at..at + 2].copy_from_slice(&length.to_be_bytes());
    }
    fs::write(openssl.path("der"), der).unwrap();
    openssl.run("x509 -inform DER -in der -out old.crt");
    assert_refused(&openssl, ["old.crt", "a.key"], "old.crt", "version 1");
}
