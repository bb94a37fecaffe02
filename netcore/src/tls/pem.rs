//! Reading PEM text, and telling what a file is when it is not what was asked for.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::certificate::Certificate;
use super::der::{Der, SEQUENCE};
use super::key::Kind;
use super::pem_error::{Cause, PemError};

const MAX_FILE: u64 = 16 << 20;

const RESPELLINGS: [(&str, &str); 4] = [
    ("\u{feff}", ""),
    // Text from JSON or an environment variable may have its line ends escaped.
    ("\\r", "\r"),
    ("\\n", "\n"),
    // Files that were joined without a final newline.
    ("----------BEGIN", "-----\n-----BEGIN"),
];

/// What a text with this in it is, for one who wanted something else.
const HINTS: [(&str, &str); 10] = [
    ("BEGIN OPENSSH PRIVATE KEY", ": it is an SSH key; make one for TLS with `openssl genpkey`"),
    ("BEGIN DSA PRIVATE KEY", ": it is a DSA key, which TLS no longer uses"),
    ("PRIVATE KEY-----", ", only a key: are the two files swapped?"),
    ("BEGIN CERTIFICATE-----", ", only a certificate"),
    ("CERTIFICATE REQUEST-----", ", only a signing request, from which a CA makes a certificate"),
    (
        "BEGIN TRUSTED CERTIFICATE",
        ", only a TRUSTED CERTIFICATE: convert it with `openssl x509 -in FILE -out NEW`",
    ),
    (
        "BEGIN PKCS7",
        ": it is PKCS #7; convert it with `openssl pkcs7 -print_certs -in FILE -out NEW`",
    ),
    ("PUBLIC KEY-----", ", only a public key"),
    ("PARAMETERS-----", ", only parameters"),
    ("PuTTY-User-Key-File", ": it is an SSH key; make one for TLS with `openssl genpkey`"),
];

fn binary_hint(bytes: &[u8]) -> Option<&'static str> {
    const PKCS12_VERSION: &[u8] = &[2, 1, 3];
    let content = bytes.strip_prefix(&[SEQUENCE, 0x80]).or_else(|| Der(bytes).take(SEQUENCE));
    Some(if bytes.starts_with(&[0xfe, 0xed, 0xfe, 0xed]) {
        ": it is a Java key store; convert it with `keytool -importkeystore -srckeystore FILE \
         -destkeystore P12 -deststoretype PKCS12`, and then `openssl pkcs12 -nodes -in P12 -out NEW`"
    } else if content?.starts_with(PKCS12_VERSION) {
        ": it is PKCS #12; convert it with `openssl pkcs12 -nodes -in FILE -out NEW`"
    } else if Certificate::parse(bytes).is_some() {
        ": it is a certificate in DER; convert it with `openssl x509 -inform DER -in FILE -out NEW`"
    } else if Kind::of(bytes).is_some() {
        ": it is a key in DER; convert it with `openssl pkey -inform DER -in FILE -out NEW`"
    } else if matches!(bytes, [_, 0x80..=0x83, ..]) {
        ": it looks like DER, which `openssl` can convert to PEM"
    } else {
        return None;
    })
}

/// PEM text, and the file that it came from.
pub(super) struct Pem<'a> {
    text: String,
    binary_hint: Option<&'static str>,
    pub(super) path: Option<&'a Path>,
}

impl<'a> Pem<'a> {
    /// Text that was pasted or saved on Windows may be indented, or have byte-order marks.
    pub(super) fn new(bytes: &[u8], path: Option<&'a Path>) -> Self {
        let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
            let units: Vec<_> = rest.as_chunks().0.iter().copied().map(unit).collect();
            String::from_utf16_lossy(&units)
        };
        let mut text = match bytes {
            [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
            [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
            _ => String::from_utf8_lossy(bytes).into_owned(),
        };
        for (found, meant) in RESPELLINGS {
            if text.contains(found) {
                text = text.replace(found, meant);
            }
        }
        let text = text.split(['\r', '\n']).flat_map(|line| [line.trim(), "\n"]).collect();
        Self { text, binary_hint: binary_hint(bytes), path }
    }

    pub(super) fn read(path: &'a Path) -> Result<Self, PemError> {
        let mut bytes = Vec::new();
        let read =
            File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes));
        let cause = match read {
            Ok(length) if length as u64 <= MAX_FILE => return Ok(Self::new(&bytes, Some(path))),
            Ok(_) => Cause::TooLarge(MAX_FILE),
            Err(error) => Cause::Unreadable(error),
        };
        Err(PemError { path: Some(path.into()), cause })
    }

    pub(super) fn error(&self, cause: Cause) -> PemError {
        PemError { path: self.path.map(Into::into), cause }
    }

    /// The parser's own errors quote their input, which may be a key.
    fn malformed(&self, error: pem::Error) -> PemError {
        // The headers of a key that is encrypted in the old way are not Base64.
        if self.text.contains("4,ENCRYPTED") {
            return self.error(Cause::EncryptedKey);
        }
        self.error(Cause::Malformed(match error {
            pem::Error::MissingSectionEnd { .. } => "a section has no END line",
            pem::Error::IllegalSectionStart { .. } => "a BEGIN line is damaged",
            pem::Error::Base64Decode(_) => "a section is not Base64",
            _ => "a section cannot be read",
        }))
    }

    fn hint(&self) -> &'static str {
        let labelled = || Some(HINTS.iter().find(|(mark, _)| self.text.contains(mark))?.1);
        self.binary_hint.or_else(labelled).unwrap_or_default()
    }

    pub(super) fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, PemError> {
        let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(self.text.as_bytes()).collect();
        match all.map_err(|error| self.malformed(error))? {
            none if none.is_empty() => Err(self.error(Cause::NoCertificate(self.hint()))),
            some => Ok(some),
        }
    }

    pub(super) fn key(&self) -> Result<PrivateKeyDer<'static>, PemError> {
        let is_encrypted = self.text.contains("BEGIN ENCRYPTED");
        PrivateKeyDer::from_pem_slice(self.text.as_bytes()).map_err(|error| match error {
            _ if is_encrypted => self.error(Cause::EncryptedKey),
            pem::Error::NoItemsFound => self.error(Cause::NoKey(self.hint())),
            other => self.malformed(other),
        })
    }
}
