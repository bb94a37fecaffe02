//! A private key: pairing it with its certificate, and telling what it is when that fails.

use std::fmt;
use std::sync::Arc;

use rustls::pki_types::{PrivateKeyDer, alg_id};
use rustls::sign::SigningKey;

use super::certificate::Certificate;
use super::der::{BIT_STRING, Der, INTEGER, OCTET_STRING, OID, SEQUENCE, encode, explicit};
use super::provider::provider;

const RSA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01";
const RSA_PSS: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0a";
const EC: &[u8] = b"\x2a\x86\x48\xce\x3d\x02\x01";
const DSA: &[u8] = b"\x2a\x86\x48\xce\x38\x04\x01";
const X25519: &[u8] = b"\x2b\x65\x6e";
const ED25519: &[u8] = b"\x2b\x65\x70";
const ED448: &[u8] = b"\x2b\x65\x71";

const P256: &[u8] = b"\x2a\x86\x48\xce\x3d\x03\x01\x07";
const P384: &[u8] = b"\x2b\x81\x04\x00\x22";
const P521: &[u8] = b"\x2b\x81\x04\x00\x23";
const SECP256K1: &[u8] = b"\x2b\x81\x04\x00\x0a";

/// What a key's own bytes say that it is. The label of its PEM section is often wrong.
pub(super) enum Kind<'a> {
    Rsa {
        bits: usize,
        has_more_primes: bool,
        has_small_exponent: bool,
    },
    /// `curve` is absent if the key spells out its parameters, or has none.
    Ecdsa {
        curve: Option<&'a [u8]>,
        secret: &'a [u8],
    },
    Other {
        algorithm: &'a [u8],
    },
}

impl<'a> Kind<'a> {
    /// Reads PKCS #8 (RFC 5958), PKCS #1 (RFC 8017, appendix A.1.2) and SEC1 (RFC 5915).
    pub(super) fn of(der: &'a [u8]) -> Option<Self> {
        let mut fields = Der(der).enter(SEQUENCE)?;
        fields.take(INTEGER)?;
        let Some(mut algorithm) = fields.enter(SEQUENCE) else {
            return Self::ecdsa(der, None).or_else(|| Self::rsa(der));
        };
        match (algorithm.take(OID)?, fields.take(OCTET_STRING)?) {
            (RSA, inner) => Self::rsa(inner),
            (EC, inner) => Self::ecdsa(inner, algorithm.take(OID)),
            (algorithm, _) => Some(Self::Other { algorithm }),
        }
    }

    fn rsa(der: &'a [u8]) -> Option<Self> {
        let mut fields = Der(der).enter(SEQUENCE)?;
        let has_more_primes = fields.take(INTEGER)? != [0];
        let modulus = without_leading_zeros(fields.take(INTEGER)?);
        let bits = modulus.len() * 8 - modulus.first()?.leading_zeros() as usize;
        let has_small_exponent = without_leading_zeros(fields.take(INTEGER)?).len() < 3;
        Some(Self::Rsa { bits, has_more_primes, has_small_exponent })
    }

    fn ecdsa(der: &'a [u8], curve: Option<&'a [u8]>) -> Option<Self> {
        let mut fields = Der(der).enter(SEQUENCE)?;
        let (_version, secret) = (fields.take(INTEGER)?, fields.take(OCTET_STRING)?);
        let curve = curve.or_else(|| fields.enter(explicit(0))?.take(OID));
        Some(Self::Ecdsa { curve, secret: without_leading_zeros(secret) })
    }
}

impl fmt::Display for Kind<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::Rsa { has_more_primes: true, .. } => "RSA with more than two primes",
            Self::Rsa { has_small_exponent: true, .. } => "RSA with an exponent below 65537",
            Self::Rsa { bits: 2048 | 3072 | 4096, .. } => "RSA whose numbers are damaged",
            Self::Rsa { bits, .. } => return write!(f, "RSA of {bits} bits"),
            Self::Ecdsa { curve: Some(P521), .. } => {
                "ECDSA on P-521, which needs netcore's feature tls-aws-lc"
            }
            Self::Ecdsa { curve: Some(SECP256K1), .. } => "ECDSA on secp256k1",
            Self::Ecdsa { .. } => "ECDSA on an uncommon curve",
            Self::Other { algorithm: RSA_PSS } => "RSA that is restricted to PSS",
            Self::Other { algorithm: DSA } => "DSA",
            Self::Other { algorithm: X25519 } => "X25519, which cannot sign",
            Self::Other { algorithm: ED25519 } => "Ed25519 whose numbers are damaged",
            Self::Other { algorithm: ED448 } => "Ed448",
            Self::Other { .. } => "of an unknown algorithm",
        })
    }
}

fn without_leading_zeros(number: &[u8]) -> &[u8] {
    &number[number.iter().take_while(|&&digit| digit == 0).count()..]
}

fn load(der: &[u8]) -> Option<Arc<dyn SigningKey>> {
    let key = PrivateKeyDer::try_from(der).ok()?.clone_key();
    provider().key_provider.load_private_key(key).ok()
}

/// Whether the key would do, given the right certificate.
pub(super) fn is_supported(der: &[u8]) -> bool {
    matches!(Kind::of(der), Some(Kind::Ecdsa { curve: None | Some(P256 | P384), .. }))
        || load(der).is_some()
}

/// The key's signer, if the key is the certificate's.
pub(super) fn signer(der: &[u8], certificate: &Certificate<'_>) -> Option<Arc<dyn SigningKey>> {
    let signer = load(der).or_else(|| load(&completed(der, certificate)?))?;
    let algorithm = encode(SEQUENCE, &[certificate.key_algorithm]);
    let certified = encode(SEQUENCE, &[&algorithm, &encode(BIT_STRING, &[certificate.key_bits])]);
    (*signer.public_key()? == *certified).then_some(signer)
}

/// An ECDSA key may leave out its public half, as Java's do, or compress it, or spell out its curve.
/// *ring* takes none of those. So this joins the secret to the certificate's public key, and loading
/// the result checks that the one follows from the other.
fn completed(der: &[u8], certificate: &Certificate<'_>) -> Option<Vec<u8>> {
    let Kind::Ecdsa { secret, .. } = Kind::of(der)? else { return None };
    let width: usize = match certificate.key_algorithm {
        algorithm if *algorithm == *alg_id::ECDSA_P256 => 32,
        algorithm if *algorithm == *alg_id::ECDSA_P384 => 48,
        _ => return None,
    };
    let secret = encode(OCTET_STRING, &[&vec![0; width.checked_sub(secret.len())?], secret]);
    let public = encode(explicit(1), &[&encode(BIT_STRING, &[certificate.key_bits])]);
    let sec1 = encode(SEQUENCE, &[&encode(INTEGER, &[&[1]]), &secret, &public]);
    let algorithm = encode(SEQUENCE, &[certificate.key_algorithm]);
    Some(encode(
        SEQUENCE,
        &[&encode(INTEGER, &[&[0]]), &algorithm, &encode(OCTET_STRING, &[&sec1])],
    ))
}

/// Whether an ECDSA certificate spells out its curve, which RFC 5480 forbids, or compresses its
/// point, which few peers can read.
pub(super) fn has_unusual_ecdsa_form(certificate: &Certificate<'_>) -> bool {
    const UNCOMPRESSED: &[u8] = &[0, 4];
    let mut algorithm = Der(certificate.key_algorithm);
    algorithm.take(OID) == Some(EC)
        && (algorithm.take(OID).is_none() || !certificate.key_bits.starts_with(UNCOMPRESSED))
}
