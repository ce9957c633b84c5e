//! Reads certificates and keys from PEM files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::{Error, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

/// The PEM files with which a scheduler, an executor or a client takes part in a closed cluster.
#[derive(Debug, Clone)]
pub struct Tls {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
    pub(crate) authority: PathBuf,
}

impl Tls {
    /// This process's certificate, its private key, and the certificate of the cluster's authority.
    pub fn new(
        certificate: impl Into<PathBuf>,
        key: impl Into<PathBuf>,
        authority: impl Into<PathBuf>,
    ) -> Self {
        Self { certificate: certificate.into(), key: key.into(), authority: authority.into() }
    }
}

pub(crate) fn provider() -> Arc<CryptoProvider> {
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum algorithms, but object stores use it already"
    )]
    Arc::new(rustls::crypto::ring::default_provider())
}

/// There is at least one.
pub(crate) fn read_certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let cause = match CertificateDer::pem_file_iter(file)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
    {
        Ok(all) if !all.is_empty() => return Ok(all),
        Err(Error::Io(cause)) => cause.to_string(),
        _ => "it holds none in PEM".into(),
    };
    Err(format!("cannot read the certificate {}: {cause}", file.display()))
}

/// The parser's own message could quote the file.
pub(crate) fn read_key(file: &Path) -> Result<PrivateKeyDer<'static>, String> {
    PrivateKeyDer::from_pem_file(file).map_err(|error| {
        let cause = match error {
            Error::Io(cause) => cause.to_string(),
            _ => "it holds none in PEM without a passphrase".into(),
        };
        format!("cannot read the key {}: {cause}", file.display())
    })
}
