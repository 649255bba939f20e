//! Fetches files from the Hugging Face Hub into the cache.

use std::error::Error;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use fs_err as fs;
use indicatif::{ProgressBar, ProgressStyle};
use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;
use ureq::tls::{RootCerts, TlsConfig};

use crate::LoadError;

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn sha256_hex(bytes: &[u8]) -> String {
    hex(&Sha256::digest(bytes))
}

/// Of the files end to end.
pub fn sha256_of_files(
    paths: impl IntoIterator<Item = impl AsRef<Path>>,
) -> std::io::Result<String> {
    let (mut hasher, mut chunk) = (Sha256::new(), vec![0; 1 << 18]);
    for path in paths {
        let mut file = fs::File::open(path.as_ref())?;
        while let count @ 1.. = file.read(&mut chunk)? {
            hasher.update(&chunk[..count]);
        }
    }
    Ok(hex(&hasher.finalize()))
}

/// Makes `path` hold the file with this checksum. A good copy needs no network.
pub fn fetch_verified(remote: &str, sha256: &str, path: &Path) -> Result<(), LoadError> {
    let is_good = |path: &Path| sha256_of_files([path]).is_ok_and(|found| found == sha256);
    if is_good(path) {
        return Ok(());
    }
    match fetch(remote, path)? {
        Some(file) if is_good(file.path()) => Ok(publish(file, path)?),
        Some(_) => Err(failed(remote, path, "its checksum is not the pinned one")),
        None => Err(failed(remote, path, "there is no such file")),
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    Required,
    /// Its absence is remembered too, so that later loads need no network.
    Optional,
}

/// Makes `path` hold the file if the Hub has it. It is never fetched again, so a
/// change on the Hub cannot change a collection's vectors.
pub fn fetch_once(remote: &str, path: &Path, need: Need) -> Result<(), LoadError> {
    let absent = path.with_added_extension("absent");
    if path.is_file() || (need == Need::Optional && absent.is_file()) {
        return Ok(());
    }
    match fetch(remote, path)? {
        Some(file) => Ok(publish(file, path)?),
        None if need == Need::Optional => Ok(fs::write(absent, [])?),
        None => Ok(()),
    }
}

fn url_of(remote: &str) -> String {
    let endpoint = std::env::var("HF_ENDPOINT").unwrap_or_else(|_| "https://huggingface.co".into());
    format!("{}/{remote}", endpoint.trim_end_matches('/'))
}

fn failed(remote: &str, path: &Path, reason: impl ToString) -> LoadError {
    LoadError::Download { url: url_of(remote), path: path.into(), reason: reason.to_string() }
}

/// Downloads beside `path`. `None` if the Hub has no such file.
fn fetch(remote: &str, path: &Path) -> Result<Option<NamedTempFile>, LoadError> {
    if std::env::var("HF_HUB_OFFLINE").is_ok_and(|value| !["", "0", "false"].contains(&&*value)) {
        return Err(failed(remote, path, "HF_HUB_OFFLINE is set"));
    }
    let mut file = partial_file_for(path)?;
    let Err(error) = download(&url_of(remote), &mut file) else { return Ok(Some(file)) };
    match error.downcast_ref() {
        Some(ureq::Error::StatusCode(404)) => Ok(None),
        Some(ureq::Error::StatusCode(401 | 403)) => {
            Err(failed(remote, path, "the repository does not exist, or needs HF_TOKEN"))
        }
        _ => Err(failed(remote, path, error)),
    }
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
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds quickly")]
    let provider = rustls::crypto::ring::default_provider();
    // It fails only if one is installed already.
    _ = provider.install_default();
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
    tracing::info!(url, "downloading");
    let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes} {eta} left")?;
    let name = url.rsplit('/').next().unwrap_or(url).to_owned();
    let bar =
        ProgressBar::new(body.content_length().unwrap_or(0)).with_style(style).with_message(name);
    std::io::copy(&mut bar.wrap_read(body.into_reader()), file)?;
    bar.finish_and_clear();
    Ok(())
}
