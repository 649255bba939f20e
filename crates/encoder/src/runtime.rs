//! Finds and loads the ONNX Runtime library.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use fs_err as fs;
use ort::environment::Environment;
use parking_lot::Mutex;

use crate::LoadError;
use crate::download::{partial_file_for, publish};

const WHEEL_VERSION: &str = "1.32.0";
const LIBRARY: &str = if cfg!(windows) {
    "onnxruntime.dll"
} else if cfg!(target_os = "macos") {
    "libonnxruntime.dylib"
} else {
    "libonnxruntime.so"
};

pub fn advice() -> String {
    format!(
        "Install Python 3 with pip (Debian or Ubuntu: `apt install python3-pip`; macOS: \
         `brew install python`) and start again, which fetches onnxruntime {WHEEL_VERSION}. Or install \
         ONNX Runtime 1.21 or newer yourself, and set ORT_DYLIB_PATH or --onnx-runtime to its {LIBRARY}"
    )
}

/// A process can load the runtime only once, so later calls return the first.
pub fn load(setting: Option<&Path>, cache_dir: &Path) -> Result<&'static Environment, LoadError> {
    static ENVIRONMENT: OnceLock<Environment> = OnceLock::new();
    static LOADING: Mutex<()> = Mutex::new(());
    let _one_at_a_time = LOADING.lock();
    if let Some(environment) = ENVIRONMENT.get() {
        return Ok(environment);
    }
    let path = locate(setting, cache_dir)?;
    let failed = |reason: String| LoadError::Runtime { path: path.clone(), reason };
    let builder = ort::init_from(&path).map_err(|error| failed(error.to_string()))?;
    let environment = builder.with_telemetry(false).build().map_err(|e| failed(e.to_string()))?;
    tracing::info!(path = %path.display(), "loaded ONNX Runtime");
    Ok(ENVIRONMENT.get_or_init(|| environment))
}

fn locate(setting: Option<&Path>, cache_dir: &Path) -> Result<PathBuf, LoadError> {
    let variable = std::env::var_os("ORT_DYLIB_PATH").filter(|path| !path.is_empty());
    if let Some(named) = setting.map(PathBuf::from).or(variable.map(PathBuf::from)) {
        // A bare name that is no file here is left to the system's search path.
        return Ok(if named.exists() { std::path::absolute(named)? } else { named });
    }
    let beside_binary = std::env::current_exe().map(|binary| binary.with_file_name(LIBRARY));
    if let Some(path) = beside_binary.ok().filter(|path| path.is_file()) {
        return Ok(path);
    }
    let cached =
        std::path::absolute(cache_dir)?.join("onnxruntime").join(WHEEL_VERSION).join(LIBRARY);
    if !cached.is_file() {
        take_from_wheel(&cached)
            .map_err(|error| LoadError::NoRuntime { reason: error.to_string() })?;
    }
    Ok(cached)
}

fn take_from_wheel(destination: &Path) -> Result<(), Box<dyn Error>> {
    let mut library = partial_file_for(destination)?;
    let downloads = tempfile::tempdir()?;
    tracing::info!("fetching onnxruntime {WHEEL_VERSION} with pip");
    pip_download(downloads.path())?;
    let wheel = fs::read_dir(downloads.path())?.next().ok_or("pip saved no wheel")??;
    let mut archive = zip::ZipArchive::new(fs::File::open(wheel.path())?)?;
    for at in 0..archive.len() {
        let mut entry = archive.by_index(at)?;
        let name =
            entry.enclosed_name().and_then(|path| Some(path.file_name()?.to_str()?.to_owned()));
        // The wheel's copy has the version in its name.
        if name.is_some_and(|name| name == LIBRARY || name.starts_with("libonnxruntime.")) {
            std::io::copy(&mut entry, &mut library)?;
            return Ok(publish(library, destination)?);
        }
    }
    Err(format!("the wheel holds no {LIBRARY}").into())
}

/// The user's own pip knows their index, proxy and certificates.
fn pip_download(folder: &Path) -> Result<(), String> {
    let mut reason = "there is no pip on the PATH".to_owned();
    for pip in [&["python3", "-m", "pip"][..], &["python", "-m", "pip"], &["pip3"], &["pip"]] {
        let output = Command::new(pip[0])
            .args(&pip[1..])
            .args(["download", "--no-deps", "--only-binary=:all:", "--no-input", "--dest", "."])
            // Only the library is used, so the wheel need not suit the user's Python.
            .args(["--python-version", "3.12", &format!("onnxruntime=={WHEEL_VERSION}")])
            // `python -m` imports from the working folder, which must not be the user's.
            .current_dir(folder)
            .stdin(Stdio::null())
            .output();
        let Ok(output) = output else { continue };
        if output.status.success() {
            return Ok(());
        }
        let stderr = String::from_utf8_lossy(&output.stderr);
        reason = stderr.trim().lines().last().unwrap_or("pip failed").to_owned();
        // This pip ran and failed; another name for it would fail the same way.
        if stderr.contains("ERROR:") {
            break;
        }
    }
    Err(reason)
}
