//! Judging a peer's certificate: as itself if it is one of the trust roots, or else by its chain.

use std::sync::Arc;
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};

use super::certificate::{Certificate, Purpose};
use super::notes::Notes;
use super::provider::provider;
use super::reasons::webpki_cause;
use super::roots::TrustRoots;

#[derive(Debug)]
pub(super) struct Verifier<Chains: ?Sized> {
    roots: TrustRoots,
    chains: Arc<Chains>,
}

pub(super) fn of_servers(roots: &TrustRoots) -> Arc<dyn ServerCertVerifier> {
    let chains = WebPkiServerVerifier::builder_with_provider(roots.store(), provider());
    let chains = chains.build().expect("trust roots are never empty");
    Arc::new(Verifier { roots: roots.clone(), chains })
}

pub(super) fn of_clients(roots: &TrustRoots, required: bool) -> Arc<dyn ClientCertVerifier> {
    let chains = WebPkiClientVerifier::builder_with_provider(roots.store(), provider());
    let chains = if required { chains } else { chains.allow_unauthenticated() };
    let chains = chains.build().expect("trust roots are never empty");
    Arc::new(Verifier { roots: roots.clone(), chains })
}

/// A root needs nobody's signature, and may be marked as a CA's, as `openssl req -x509` marks it.
/// The handshake still proves that the peer has its key.
fn check_root(root: &Certificate<'_>, purpose: Purpose, time: UnixTime) -> Result<(), Error> {
    let [not_before, not_after] = [root.not_before, root.not_after]
        .map(|seconds| UnixTime::since_unix_epoch(Duration::from_secs(seconds)));
    if time < not_before {
        Err(CertificateError::NotValidYetContext { time, not_before }.into())
    } else if time > not_after {
        Err(CertificateError::ExpiredContext { time, not_after }.into())
    } else if !root.allows(purpose) {
        Err(CertificateError::InvalidPurpose.into())
    } else {
        Ok(())
    }
}

/// A common name counts only here. It escapes a CA's name constraints, but a root has no CA.
fn check_name_of_root(
    root: &Certificate<'_>,
    der: &CertificateDer<'_>,
    expected: &ServerName<'_>,
) -> Result<(), Error> {
    let Some(common) = root.common_name().filter(|_| !root.has_alternative_names()) else {
        return verify_server_name(&ParsedCertificate::try_from(der)?, expected);
    };
    let name = expected.to_str();
    let name = name.trim_end_matches('.');
    let matches = match (common.strip_prefix("*."), name.split_once('.'), expected) {
        (Some(domain), Some((_, parent)), ServerName::DnsName(_)) => {
            domain.contains('.') && domain.eq_ignore_ascii_case(parent)
        }
        _ => common.eq_ignore_ascii_case(name),
    };
    if matches {
        return Ok(());
    }
    let (expected, presented) = (expected.to_owned(), vec![common.into()]);
    Err(CertificateError::NotValidForNameContext { expected, presented }.into())
}

/// What is wrong with a stranger's self-signed certificate is that nobody trusts it.
fn first_cause(error: Error, leaf: &[u8]) -> Error {
    match &error {
        Error::InvalidCertificate(cause)
            if webpki_cause(cause) == Some(&webpki::Error::CaUsedAsEndEntity)
                && Certificate::parse(leaf).is_some_and(|leaf| leaf.is_self_issued()) =>
        {
            CertificateError::UnknownIssuer.into()
        }
        _ => error,
    }
}

macro_rules! check_signatures_as_for_chains {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            leaf: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.chains.verify_tls12_signature(message, leaf, signature)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            leaf: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.chains.verify_tls13_signature(message, leaf, signature)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.chains.supported_verify_schemes()
        }
    };
}

impl ServerCertVerifier for Verifier<WebPkiServerVerifier> {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(root) = self.roots.find(leaf) else {
            let verdict = self.chains.verify_server_cert(leaf, issuers, name, ocsp, now);
            return verdict.map_err(|error| first_cause(error, leaf));
        };
        check_root(&root, Purpose::Server, now)?;
        check_name_of_root(&root, leaf, name)?;
        Ok(ServerCertVerified::assertion())
    }

    check_signatures_as_for_chains!();
}

impl ClientCertVerifier for Verifier<dyn ClientCertVerifier> {
    fn client_auth_mandatory(&self) -> bool {
        self.chains.client_auth_mandatory()
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.chains.root_hint_subjects()
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        if let Some(root) = self.roots.find(leaf) {
            check_root(&root, Purpose::Client, now)?;
        } else {
            let verdict = self.chains.verify_client_cert(leaf, issuers, now);
            verdict.map_err(|error| first_cause(error, leaf))?;
        }
        // A resumed session is not verified again, so it ends with its chain. A certificate that
        // has ended already was no part of the path.
        let chain = std::iter::once(leaf).chain(issuers).filter_map(|der| Certificate::parse(der));
        if let Some(end) =
            chain.map(|link| link.not_after).filter(|&end| end >= now.as_secs()).min()
        {
            Notes::current(|notes| notes.terms.end_by(end));
        }
        Ok(ClientCertVerified::assertion())
    }

    check_signatures_as_for_chains!();
}
