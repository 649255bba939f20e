//! The listener's side of TLS.

use std::error::Error;
use std::path::Path;
use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig, crypto};

use crate::Settings;

/// `None` if the settings ask for plain connections.
pub fn acceptor(settings: &Settings) -> Result<Option<TlsAcceptor>, Box<dyn Error>> {
    let (chain, key) = match (&settings.tls_cert, &settings.tls_key, &settings.tls_client_ca) {
        (None, None, None) => return Ok(None),
        (Some(chain), Some(key), _) => (chain, key),
        _ => return Err("it needs both tls_cert and tls_key".into()),
    };
    // Deprecated for having no post-quantum key exchange. The alternative is slow to build.
    #[allow(deprecated)]
    let provider = Arc::new(crypto::ring::default_provider());
    let builder = ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()?;
    let builder = match &settings.tls_client_ca {
        None => builder.with_no_client_auth(),
        Some(authorities) => {
            let mut roots = RootCertStore::empty();
            certificates(authorities)?.into_iter().try_for_each(|root| roots.add(root))?;
            let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider);
            builder.with_client_cert_verifier(verifier.build()?)
        }
    };
    // The parser's own message may quote a line of the key.
    let unreadable = |_| format!("{} holds no unencrypted private key in PEM form", key.display());
    let key = PrivateKeyDer::from_pem_slice(&fs_err::read(key)?).map_err(unreadable)?;
    let mut config = builder.with_single_cert(certificates(chain)?, key)?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Some(Arc::new(config).into()))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Box<dyn Error>> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&fs_err::read(path)?).collect();
    let found = found.ok().filter(|found| !found.is_empty());
    Ok(found.ok_or_else(|| format!("{} holds no certificate in PEM form", path.display()))?)
}
