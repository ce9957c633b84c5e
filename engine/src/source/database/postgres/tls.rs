//! TLS for PostgreSQL, which checks as much of the server's certificate as `sslmode` asks.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use tokio_postgres::config::ChannelBinding;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::source::database::address::{Address, Tls};
use crate::source::database::driver::DriverMessage;

pub(super) fn connector(address: &Address) -> Result<MakeRustlsConnect, DriverMessage> {
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum algorithms, but object stores use it already"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let authority = (address.tls >= Tls::VerifyAuthority).then(|| authority(address, &provider));
    let verifier = Verifier {
        authority: authority.transpose()?,
        checks_host: address.tls == Tls::VerifyHost,
        checks_key: address.tls >= Tls::VerifyAuthority
            || address.channel_binding == ChannelBinding::Require,
        provider: Arc::clone(&provider),
    };
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let builder = builder.map_err(|error| error.to_string())?.dangerous();
    Ok(MakeRustlsConnect::new(
        builder.with_custom_certificate_verifier(Arc::new(verifier)).with_no_client_auth(),
    ))
}

fn authority(
    address: &Address,
    provider: &Arc<CryptoProvider>,
) -> Result<Arc<WebPkiServerVerifier>, DriverMessage> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match &address.root_certificate {
        Some(file) => CertificateDer::pem_file_iter(file)
            .and_then(Iterator::collect)
            .map_err(|error| format!("cannot read the certificate {}: {error}", file.display()))?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    let verifier =
        WebPkiServerVerifier::builder_with_provider(Arc::new(roots), Arc::clone(provider));
    verifier.build().map_err(|error| error.to_string())
}

#[derive(Debug)]
struct Verifier {
    /// Without one, the connection is only encrypted.
    authority: Option<Arc<WebPkiServerVerifier>>,
    checks_host: bool,
    /// Whether the server must hold its certificate's key. Channel binding proves nothing without that.
    checks_key: bool,
    provider: Arc<CryptoProvider>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        use CertificateError::{NotValidForName, NotValidForNameContext};
        let Some(authority) = &self.authority else { return Ok(ServerCertVerified::assertion()) };
        match authority.verify_server_cert(own, chain, host, ocsp, now) {
            Err(Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }))
                if !self.checks_host =>
            {
                Ok(ServerCertVerified::assertion())
            }
            outcome => outcome,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.checks_key {
            true => verify_tls12_signature(
                message,
                own,
                signed,
                &self.provider.signature_verification_algorithms,
            ),
            false => Ok(HandshakeSignatureValid::assertion()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.checks_key {
            true => verify_tls13_signature(
                message,
                own,
                signed,
                &self.provider.signature_verification_algorithms,
            ),
            false => Ok(HandshakeSignatureValid::assertion()),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
