//! TLS for PostgreSQL, which checks as much of the server's certificate as `sslmode` asks.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use tokio_postgres::config::ChannelBinding;
use tokio_postgres_rustls::MakeRustlsConnect;
use x509_cert::Certificate;
use x509_cert::der::Encode;

use super::certificates::{Authorities, is_version_1, names_host, parse, verifies};
use crate::common::certificates::{provider, read_certificates, read_key};
use crate::source::database::address::{Address, Tls};
use crate::source::database::driver::DriverMessage;

pub(super) fn connector(address: &Address) -> Result<MakeRustlsConnect, DriverMessage> {
    let provider = provider();
    let named = address.root_certificate.as_deref().map(read_certificates).transpose()?;
    let authority = || {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(
            named.clone().unwrap_or_else(|| rustls_native_certs::load_native_certs().certs),
        );
        let verifier =
            WebPkiServerVerifier::builder_with_provider(Arc::new(roots), Arc::clone(&provider));
        verifier.build().map_err(|error| error.to_string())
    };
    let verifier = Verifier {
        authority: (address.tls >= Tls::VerifyAuthority).then(authority).transpose()?,
        named_roots: named.iter().flatten().filter_map(|root| parse(root)).collect(),
        checks_host: address.tls == Tls::VerifyHost,
        checks_key: address.tls >= Tls::VerifyAuthority
            || address.channel_binding == ChannelBinding::Require,
        provider: Arc::clone(&provider),
    };
    let builder = ClientConfig::builder_with_provider(Arc::clone(&provider))
        .with_safe_default_protocol_versions();
    let builder = builder.map_err(|error| error.to_string())?.dangerous();
    let builder = builder.with_custom_certificate_verifier(Arc::new(verifier));
    Ok(MakeRustlsConnect::new(
        match address.identity.as_ref().filter(|_| address.tls != Tls::Disable) {
            None => builder.with_no_client_auth(),
            // The plainer `with_client_auth_cert` refuses a certificate of version 1.
            Some((certificate, key)) => {
                let signer = provider.key_provider.load_private_key(read_key(key)?);
                let signer = signer
                    .map_err(|error| format!("cannot use the key {}: {error}", key.display()))?;
                let identity = CertifiedKey::new(read_certificates(certificate)?, signer);
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
            }
        },
    ))
}

#[derive(Debug)]
struct Verifier {
    /// Without one, the connection is only encrypted.
    authority: Option<Arc<WebPkiServerVerifier>>,
    /// Those of `sslrootcert`, under which libpq's rules apply too.
    named_roots: Vec<Certificate>,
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
        let Err(error) = authority.verify_server_cert(own, chain, host, ocsp, now) else {
            return Ok(ServerCertVerified::assertion());
        };
        let is_misnamed = matches!(
            error,
            Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. })
        );
        let authorities = Authorities {
            roots: &self.named_roots,
            intermediates: chain.iter().filter_map(|issuer| parse(issuer)).collect(),
            algorithms: self.provider.signature_verification_algorithms.all,
            now,
        };
        let own = parse(own);
        if !is_misnamed && !own.as_ref().is_some_and(|own| authorities.vouch_for(own)) {
            return Err(match own.filter(is_version_1) {
                Some(_) => CertificateError::UnknownIssuer.into(),
                None => error,
            });
        }
        match !self.checks_host
            || !self.named_roots.is_empty() && own.is_some_and(|own| names_host(&own, host))
        {
            true => Ok(ServerCertVerified::assertion()),
            false => Err(if is_misnamed { error } else { NotValidForName.into() }),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        let of_scheme =
            algorithms.mapping.iter().filter(|own| own.0 == signed.scheme).flat_map(|own| own.1);
        match parse(own).filter(is_version_1) {
            _ if !self.checks_key => Ok(HandshakeSignatureValid::assertion()),
            None => verify_tls12_signature(message, own, signed, algorithms),
            Some(own) if verifies(&own, of_scheme.copied(), message, signed.signature()) => {
                Ok(HandshakeSignatureValid::assertion())
            }
            Some(_) => Err(CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if !self.checks_key {
            return Ok(HandshakeSignatureValid::assertion());
        }
        let key =
            parse(own).and_then(|own| own.tbs_certificate.subject_public_key_info.to_der().ok());
        let key = key.ok_or(CertificateError::BadEncoding)?.into();
        verify_tls13_signature_with_raw_key(
            message,
            &key,
            signed,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
