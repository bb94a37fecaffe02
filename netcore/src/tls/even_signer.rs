//! Signatures of one length, so that a simulated handshake has the same size in every run.

use std::sync::Arc;

use rustls::pki_types::SubjectPublicKeyInfoDer;
use rustls::sign::{Signer, SigningKey};
use rustls::{SignatureAlgorithm, SignatureScheme};

use crate::stand_in;

/// Signs as its key does. An ECDSA signature is a byte or two longer by chance, so in a simulation
/// it is made again until it has the most common length.
#[derive(Debug)]
pub(super) struct Even<T>(pub(super) T);

impl SigningKey for Even<Arc<dyn SigningKey>> {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        let signer = self.0.choose_scheme(offered)?;
        Some(if stand_in::get().is_some() { Box::new(Even(signer)) } else { signer })
    }

    fn public_key(&self) -> Option<SubjectPublicKeyInfoDer<'_>> {
        self.0.public_key()
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        self.0.algorithm()
    }
}

impl Signer for Even<Box<dyn Signer>> {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rustls::Error> {
        let usual = match self.scheme() {
            SignatureScheme::ECDSA_NISTP256_SHA256 => Some(71),
            SignatureScheme::ECDSA_NISTP384_SHA384 => Some(103),
            _ => None,
        };
        // Each try has about an even chance, unless the key is not of the scheme's usual curve.
        let mut tries = (0..64).map(|_| self.0.sign(message));
        let fits = |signature: &Vec<u8>| usual.is_none_or(|length| signature.len() == length);
        tries
            .find(|signed| signed.as_ref().map_or(true, fits))
            .unwrap_or_else(|| self.0.sign(message))
    }

    fn scheme(&self) -> SignatureScheme {
        self.0.scheme()
    }
}
