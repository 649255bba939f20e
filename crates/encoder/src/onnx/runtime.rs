//! Finds and loads the ONNX Runtime library.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use fs_err as fs;
use ort::environment::Environment;
use parking_lot::Mutex;

use crate::download::{partial_file_for, publish};
use crate::{DeviceName, EncoderSettings, LoadError};

const WHEEL: &str = "onnxruntime";
const CUDA_WHEEL: &str = "onnxruntime-gpu";
const PROVIDER_LIBRARIES: [&str; 2] =
    ["onnxruntime_providers_shared.", "onnxruntime_providers_cuda."];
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

static LOADED: OnceLock<(Environment, PathBuf)> = OnceLock::new();

pub struct RuntimeInfo {
    pub path: PathBuf,
    /// The runtime's own account of its build.
    pub build: String,
    pub accelerators: Vec<&'static str>,
}

/// `None` until a local device has been opened.
pub fn runtime_info() -> Option<RuntimeInfo> {
    let path = LOADED.get()?.1.clone();
    Some(RuntimeInfo { path, build: ort::info().into(), accelerators: super::provider::built_in() })
}

/// A process can load the runtime only once, so later calls return the first.
pub fn load(settings: &EncoderSettings) -> Result<&'static Environment, LoadError> {
    static LOADING: Mutex<()> = Mutex::new(());
    let _one_at_a_time = LOADING.lock();
    if let Some((environment, _)) = LOADED.get() {
        return Ok(environment);
    }
    let path = locate(settings)?;
    let failed = |reason: String| LoadError::Runtime { path: path.clone(), reason };
    let builder = ort::init_from(&path).map_err(|error| failed(error.to_string()))?;
    let environment = builder.with_telemetry(false).build().map_err(|e| failed(e.to_string()))?;
    tracing::info!(path = %path.display(), "loaded ONNX Runtime");
    Ok(&LOADED.get_or_init(|| (environment, path)).0)
}

/// The library that the user chose, if any.
pub fn named(settings: &EncoderSettings) -> Option<PathBuf> {
    let variable = std::env::var_os("ORT_DYLIB_PATH").filter(|path| !path.is_empty());
    settings.onnx_runtime.clone().or(variable.map(PathBuf::from))
}

fn locate(settings: &EncoderSettings) -> Result<PathBuf, LoadError> {
    if let Some(named) = named(settings) {
        // A bare name that is no file here is left to the system's search path.
        return Ok(if named.exists() { std::path::absolute(named)? } else { named });
    }
    let beside_binary = std::env::current_exe().map(|binary| binary.with_file_name(LIBRARY));
    if let Some(path) = beside_binary.ok().filter(|path| path.is_file()) {
        return Ok(path);
    }
    if let Some(path) = in_own_python_environment(settings) {
        return Ok(path);
    }
    let cache_dir = std::path::absolute(&settings.cache_dir)?;
    let cached = |wheel: &str| cache_dir.join(wheel).join(WHEEL_VERSION).join(LIBRARY);
    // The CUDA wheel is large, so `auto` uses it only once it has been asked for.
    let wants_cuda = |device: &DeviceName| match device {
        DeviceName::Auto => cached(CUDA_WHEEL).is_file(),
        other => matches!(other, DeviceName::Cuda(_)),
    };
    let wheel = if settings.devices.iter().any(wants_cuda) { CUDA_WHEEL } else { WHEEL };
    if !cached(wheel).is_file() {
        take_from_wheel(wheel, &cached(wheel))
            .map_err(|error| LoadError::NoRuntime { reason: error.to_string() })?;
    }
    Ok(cached(wheel))
}

/// pip puts the command in `bin`, and its dependency `onnxruntime` under `lib` beside that.
fn in_own_python_environment(settings: &EncoderSettings) -> Option<PathBuf> {
    let entries = |folder: PathBuf| {
        std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
    };
    let has_start = |path: &Path, start: &str| {
        path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(start))
    };
    let binary = std::env::current_exe().ok()?;
    let packages = entries(binary.parent()?.parent()?.join("lib"))
        .flat_map(|python| ["site-packages", "dist-packages"].map(|it| python.join(it)))
        .find(|packages| packages.join("featherdex").is_dir())?;
    let files: Vec<_> = entries(packages.join("onnxruntime/capi")).collect();
    let wants_cuda = settings.devices.iter().any(|device| matches!(device, DeviceName::Cuda(_)));
    if wants_cuda && !files.iter().any(|it| has_start(it, "libonnxruntime_providers_cuda.")) {
        return None;
    }
    // Both wheels write into this folder, and CUDA's provider fits only its own wheel's library.
    let gpu_version = entries(packages).find_map(|entry| {
        let name = entry.file_name()?.to_str()?;
        Some(name.strip_prefix("onnxruntime_gpu-")?.strip_suffix(".dist-info")?.to_owned())
    });
    let fits =
        |file: &Path| gpu_version.as_ref().is_none_or(|it| file.to_string_lossy().ends_with(it));
    files.into_iter().find(|file| has_start(file, "libonnxruntime.") && fits(file))
}

fn take_from_wheel(wheel: &str, destination: &Path) -> Result<(), Box<dyn Error>> {
    let mut library = partial_file_for(destination)?;
    let downloads = tempfile::tempdir()?;
    tracing::info!("fetching {wheel} {WHEEL_VERSION} with pip");
    pip_download(wheel, downloads.path())?;
    let wheel = fs::read_dir(downloads.path())?.next().ok_or("pip saved no wheel")??;
    let mut archive = zip::ZipArchive::new(fs::File::open(wheel.path())?)?;
    let mut is_found = false;
    for at in 0..archive.len() {
        let mut entry = archive.by_index(at)?;
        let name =
            entry.enclosed_name().and_then(|path| Some(path.file_name()?.to_str()?.to_owned()));
        let name = name.unwrap_or_default();
        // The wheel's copy has the version in its name.
        if !is_found && (name == LIBRARY || name.starts_with("libonnxruntime.")) {
            std::io::copy(&mut entry, &mut library)?;
            is_found = true;
        } else if PROVIDER_LIBRARIES.iter().any(|part| name.contains(part)) {
            // The runtime looks for these beside itself.
            let path = destination.with_file_name(name);
            let mut provider = partial_file_for(&path)?;
            std::io::copy(&mut entry, &mut provider)?;
            publish(provider, &path)?;
        }
    }
    if !is_found {
        return Err(format!("the wheel holds no {LIBRARY}").into());
    }
    // Last, because it shows that the others are there.
    Ok(publish(library, destination)?)
}

/// The user's own pip knows their index, proxy and certificates.
fn pip_download(wheel: &str, folder: &Path) -> Result<(), String> {
    let mut reason = "there is no pip on the PATH".to_owned();
    for pip in [&["python3", "-m", "pip"][..], &["python", "-m", "pip"], &["pip3"], &["pip"]] {
        let output = Command::new(pip[0])
            .args(&pip[1..])
            .args(["download", "--no-deps", "--only-binary=:all:", "--no-input", "--dest", "."])
            // Only the library is used, so the wheel need not suit the user's Python.
            .args(["--python-version", "3.12", &format!("{wheel}=={WHEEL_VERSION}")])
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
