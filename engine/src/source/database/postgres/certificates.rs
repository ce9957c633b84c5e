//! Checks of the certificates that libpq accepts and the web's rules do not.
//!
//! The recipes in PostgreSQL's manual make them: one that is its own authority, one of version 1, and
//! one that has its host only as its common name.

use std::net::IpAddr;

use rustls::pki_types::{ServerName, SignatureVerificationAlgorithm, UnixTime};
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::{AnyRef, Decode, Encode};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, KeyUsage, NameConstraints, SubjectAltName};
use x509_cert::spki::AlgorithmIdentifierOwned;
use x509_cert::{Certificate, Version};

const MAX_INTERMEDIATES: u8 = 4;

pub(super) type Algorithms = &'static [&'static dyn SignatureVerificationAlgorithm];

pub(super) fn parse(der: &[u8]) -> Option<Certificate> {
    Certificate::from_der(der).ok()
}

pub(super) fn is_version_1(certificate: &Certificate) -> bool {
    certificate.tbs_certificate.version == Version::V1
}

/// The authorities that the user has named, and those that the server sent.
pub(super) struct Authorities<'a> {
    pub roots: &'a [Certificate],
    pub intermediates: Vec<Certificate>,
    pub algorithms: Algorithms,
    pub now: UnixTime,
}

impl Authorities<'_> {
    /// Whether the certificate is itself one of the roots, or is of version 1 and leads to one.
    pub fn vouch_for(&self, own: &Certificate) -> bool {
        self.is_current(own)
            && (self.roots.contains(own) || is_version_1(own) && self.leads_to_root(own, 0))
    }

    fn is_current(&self, certificate: &Certificate) -> bool {
        let validity = certificate.tbs_certificate.validity;
        let [start, end] =
            [validity.not_before, validity.not_after].map(|time| time.to_unix_duration().as_secs());
        (start..=end).contains(&self.now.as_secs())
    }

    /// `below` counts the intermediates so far. An authority with constraints on names is never followed.
    fn leads_to_root(&self, own: &Certificate, below: u8) -> bool {
        let has_signed = |issuer: &&Certificate| {
            let fields = &issuer.tbs_certificate;
            let fits = |algorithm: &&dyn SignatureVerificationAlgorithm| {
                is(&own.signature_algorithm, &algorithm.signature_alg_id())
            };
            fields.subject == own.tbs_certificate.issuer
                && self.is_current(issuer)
                && matches!(fields.get::<NameConstraints>(), Ok(None))
                && own.tbs_certificate.to_der().is_ok_and(|signed| {
                    verifies(
                        issuer,
                        self.algorithms.iter().copied().filter(fits),
                        &signed,
                        own.signature.raw_bytes(),
                    )
                })
        };
        let may_sign = |issuer: &Certificate| {
            let fields = &issuer.tbs_certificate;
            let is_authority = |own: BasicConstraints| {
                own.ca && own.path_len_constraint.is_none_or(|most| below <= most)
            };
            fields
                .get::<BasicConstraints>()
                .is_ok_and(|found| found.is_some_and(|own| is_authority(own.1)))
                && fields
                    .get::<KeyUsage>()
                    .is_ok_and(|found| found.is_none_or(|usage| usage.1.key_cert_sign()))
        };
        let next = self.intermediates.iter().filter(|_| below < MAX_INTERMEDIATES).find(has_signed);
        self.roots.iter().filter(has_signed).any(|root| is_version_1(root) || may_sign(root))
            || next.is_some_and(|issuer| may_sign(issuer) && self.leads_to_root(issuer, below + 1))
    }
}

/// Whether an algorithm's identifier has these contents.
fn is(identifier: &AlgorithmIdentifierOwned, contents: &[u8]) -> bool {
    identifier
        .to_der()
        .is_ok_and(|der| AnyRef::from_der(&der).is_ok_and(|own| own.value() == contents))
}

/// Whether the certificate's key made the signature, by one of the algorithms.
pub(super) fn verifies<'a>(
    signer: &Certificate,
    mut algorithms: impl Iterator<Item = &'a dyn SignatureVerificationAlgorithm>,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = &signer.tbs_certificate.subject_public_key_info;
    algorithms.any(|algorithm| {
        is(&key.algorithm, &algorithm.public_key_alg_id())
            && algorithm
                .verify_signature(key.subject_public_key.raw_bytes(), message, signature)
                .is_ok()
    })
}

/// libpq's rule: the common name counts only where no alternative name is of the host's kind.
pub(super) fn names_host(certificate: &Certificate, host: &ServerName<'_>) -> bool {
    let fields = &certificate.tbs_certificate;
    let Ok(alternatives) = fields.get::<SubjectAltName>() else { return false };
    let alternatives = alternatives.map_or(Vec::new(), |found| found.1.0);
    let host = host.to_str();
    let octets = host.parse().ok().map(|address| match address {
        IpAddr::V4(own) => own.octets().to_vec(),
        IpAddr::V6(own) => own.octets().to_vec(),
    });
    let fits = |name: &[u8]| {
        let domain =
            host.split_once('.').filter(|_| octets.is_none()).map(|parts| parts.1.as_bytes());
        name.eq_ignore_ascii_case(host.as_bytes())
            || name
                .strip_prefix(b"*.")
                .zip(domain)
                .is_some_and(|(own, domain)| own.eq_ignore_ascii_case(domain))
    };
    let mut has_kind = false;
    for name in &alternatives {
        match name {
            GeneralName::DnsName(own) if fits(own.as_bytes()) => return true,
            GeneralName::IpAddress(own) if octets.as_deref() == Some(own.as_bytes()) => {
                return true;
            }
            GeneralName::DnsName(_) => has_kind |= octets.is_none(),
            GeneralName::IpAddress(_) => has_kind |= octets.is_some(),
            _ => {}
        }
    }
    let common =
        fields.subject.0.iter().flat_map(|part| part.0.iter()).find(|part| part.oid == COMMON_NAME);
    !has_kind && common.is_some_and(|name| fits(name.value.value()))
}
