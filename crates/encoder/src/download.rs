//! Fetches files from the Hugging Face Hub into the cache.

use std::error::Error;
use std::path::Path;
use std::time::Duration;

use fs_err as fs;
use indicatif::{ProgressBar, ProgressStyle};
use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;
use ureq::tls::{RootCerts, TlsConfig};

use crate::LoadError;

pub fn sha256_hex(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Makes `path` hold the file with this checksum. A good copy needs no network.
pub fn fetch_verified(remote: &str, sha256: &str, path: &Path) -> Result<(), LoadError> {
    let is_good = |path: &Path| fs::read(path).is_ok_and(|bytes| sha256_hex(&bytes) == sha256);
    if is_good(path) {
        return Ok(());
    }
    let endpoint = std::env::var("HF_ENDPOINT").unwrap_or_else(|_| "https://huggingface.co".into());
    let url = format!("{}/{remote}", endpoint.trim_end_matches('/'));
    let failed =
        |reason: String| LoadError::Download { url: url.clone(), path: path.into(), reason };
    if std::env::var("HF_HUB_OFFLINE").is_ok_and(|value| !["", "0", "false"].contains(&&*value)) {
        return Err(failed("HF_HUB_OFFLINE is set".into()));
    }
    let mut file = partial_file_for(path)?;
    tracing::info!(%url, "downloading");
    download(&url, &mut file).map_err(|error| failed(error.to_string()))?;
    if !is_good(file.path()) {
        return Err(failed("its checksum is not the pinned one".into()));
    }
    Ok(publish(file, path)?)
}

/// A temporary file beside `path`, so that no one ever sees half of it.
pub fn partial_file_for(path: &Path) -> std::io::Result<NamedTempFile> {
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder)?;
    let mut builder = tempfile::Builder::new();
    // A cache filled while building an image is read by another user.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o644));
    builder.tempfile_in(folder)
}

pub fn publish(file: NamedTempFile, path: &Path) -> std::io::Result<()> {
    file.as_file().sync_all()?;
    file.persist(path).map(drop).map_err(|failure| failure.error)
}

fn download(url: &str, file: &mut NamedTempFile) -> Result<(), Box<dyn Error>> {
    let agent = ureq::Agent::config_builder()
        .tls_config(TlsConfig::builder().root_certs(RootCerts::PlatformVerifier).build())
        .timeout_connect(Some(Duration::from_secs(30)))
        .timeout_recv_response(Some(Duration::from_secs(300)))
        .timeout_recv_body(Some(Duration::from_secs(3600)))
        .build()
        .new_agent();
    let mut request = agent.get(url);
    if let Ok(token) = std::env::var("HF_TOKEN") {
        request = request.header("authorization", format!("Bearer {token}"));
    }
    let body = request.call()?.into_body();
    let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes} {eta} left")?;
    let name = url.rsplit('/').next().unwrap_or(url).to_owned();
    let bar =
        ProgressBar::new(body.content_length().unwrap_or(0)).with_style(style).with_message(name);
    std::io::copy(&mut bar.wrap_read(body.into_reader()), file)?;
    bar.finish_and_clear();
    Ok(())
}
