//! A certificate authority that lives for one test.

use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::SystemTime;

use base64::prelude::{BASE64_STANDARD, Engine};
use netcore::Bytes;
use netcore::tls::{Identity, TlsClient, TlsServer, TrustRoots};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, PublicKeyData,
};
use sha2::{Digest, Sha256};
use tempfile::TempDir;

pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: TempDir,
    pub file: PathBuf,
}

pub struct Issued {
    pub chain: PathBuf,
    pub key: PathBuf,
    pub der: Bytes,
    /// In Base64, as Chromium takes it.
    pub public_key_hash: String,
}

fn serial() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

impl Authority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, format!("Test CA {}", serial()));
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("ca.pem");
        fs::write(&file, issuer.pem()).unwrap();
        Self { issuer, folder, file }
    }

    pub fn issue(&self, name: &str) -> Issued {
        self.issue_until(name, 4000)
    }

    pub fn issue_until(&self, name: &str, year: i32) -> Issued {
        self.issue_expiring(name, rcgen::date_time_ymd(year, 1, 1).into())
    }

    pub fn issue_expiring(&self, name: &str, expiry: SystemTime) -> Issued {
        let mut params = CertificateParams::new([name.to_owned()]).unwrap();
        params.not_after = expiry.into();
        let pair = KeyPair::generate().unwrap();
        let certificate = params.signed_by(&pair, &self.issuer).unwrap();
        let stem = self.folder.path().join(serial().to_string());
        let (chain, key) = (stem.with_extension("crt"), stem.with_extension("key"));
        fs::write(&chain, certificate.pem()).unwrap();
        fs::write(&key, pair.serialize_pem()).unwrap();
        let public_key_hash =
            BASE64_STANDARD.encode(Sha256::digest(pair.subject_public_key_info()));
        Issued { chain, key, der: certificate.der().to_vec().into(), public_key_hash }
    }

    pub fn roots(&self) -> TrustRoots {
        TrustRoots::from_pem_file(&self.file).unwrap()
    }

    /// A server for `localhost`.
    pub fn server(&self) -> TlsServer {
        TlsServer::new(self.issue("localhost").identity())
    }

    pub fn client(&self) -> TlsClient {
        TlsClient::trusting(&self.roots())
    }
}

impl Default for Authority {
    fn default() -> Self {
        Self::new()
    }
}

impl Issued {
    pub fn identity(&self) -> Identity {
        Identity::from_pem_files(&self.chain, &self.key).unwrap()
    }
}
