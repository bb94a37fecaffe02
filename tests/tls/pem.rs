//! Loading certificates and keys.

use std::fs;
use std::path::Path;

use netcore::tls::{Identity, TrustRoots};

use support::authority::Authority;

#[test]
fn each_error_names_the_file_and_the_cause() {
    let ca = Authority::new();
    let (good, other) = (ca.issue("a.test"), ca.issue("b.test"));
    let file = |name: &str, content: &[u8]| {
        let path = ca.file.with_file_name(name);
        fs::write(&path, content).unwrap();
        path
    };
    let check = |chain: &Path, key: &Path, at_fault: &Path, cause: &str| {
        let text = Identity::from_pem_files(chain, key).unwrap_err().to_string();
        let names_file = text.starts_with(&format!("cannot load {}: ", at_fault.display()));
        assert!(names_file && text.contains(cause), "{text}");
    };
    let section = |label| format!("-----BEGIN {label}-----\nAAAA\n-----END {label}-----\n");

    for (chain, cause) in [
        (ca.file.with_file_name("missing"), "No such file"),
        (good.key.clone(), "swapped"),
        (file("der", &good.der), "DER"),
        (file("cut", &fs::read(&good.chain).unwrap()[..200]), "no END line"),
        (file("junk", section("CERTIFICATE").as_bytes()), "X.509"),
    ] {
        check(&chain, &good.key, &chain, cause);
    }
    for (key, cause) in [
        (other.key, "does not belong"),
        (good.chain.clone(), "only a certificate"),
        (file("locked", section("ENCRYPTED PRIVATE KEY").as_bytes()), "encrypted"),
        (file("odd", section("PRIVATE KEY").as_bytes()), "damaged"),
    ] {
        check(&good.chain, &key, &key, cause);
    }
    assert!(TrustRoots::from_pem("").unwrap_err().to_string().contains("no BEGIN CERTIFICATE"));
}

#[test]
fn pem_is_read_however_it_was_saved_or_pasted() {
    let ca = Authority::new();
    let issued = ca.issue("a.test");
    let [chain, key] = [issued.chain, issued.key].map(|path| fs::read_to_string(path).unwrap());
    let both = format!("{chain}{key}");
    for text in [
        both.replace('\n', "\r\n").into_bytes(),
        both.replace('\n', "\\n").into_bytes(),
        both.replace('\n', " \n    ").into_bytes(),
        format!("\u{feff}{key}\u{feff}{chain}").into_bytes(),
        format!("subject=a.test\n{}{key}", chain.trim_end()).into_bytes(),
        format!("\u{feff}{both}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        assert_eq!(Identity::from_pem(&text, &text).err().map(|error| error.to_string()), None);
    }
}
