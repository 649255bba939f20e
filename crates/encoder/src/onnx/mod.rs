//! This machine's devices, through ONNX Runtime.

mod local;
mod profile;
mod provider;
mod runtime;
mod session;

use std::sync::Arc;

use crate::model::WeightsRule;
use crate::{Device, DeviceName, EncoderSettings, LoadError, Weights, WeightsChoice};
use local::LocalDevice;
pub use profile::sample_text;
use provider::{Provider, has_nvidia_driver};
pub(crate) use runtime::advice as runtime_advice;
pub use runtime::{RuntimeInfo, runtime_info};

/// A bound on the search for GPUs.
const MOST_GPUS: u16 = 16;

/// The devices that the settings ask for, and the weights that they all use.
pub(crate) fn open_devices(
    settings: &EncoderSettings,
) -> Result<(Vec<Arc<dyn Device>>, WeightsRule), LoadError> {
    let providers = providers(settings)?;
    let has_accelerator = providers.iter().any(|provider| provider.device != DeviceName::Cpu);
    let needs_float = has_accelerator || settings.batch_size.is_some_and(|size| size > 1);
    let rule = match settings.weights {
        WeightsChoice::Int8 if needs_float => {
            return Err(LoadError::Settings(
                "int8 weights run only on a CPU and one text at a time; set weights to float or \
                 auto for an accelerator or a batch_size"
                    .into(),
            ));
        }
        WeightsChoice::Int8 => WeightsRule::Exactly(Weights::Int8),
        WeightsChoice::Auto if providers.is_empty() => WeightsRule::AsWorkersHave,
        WeightsChoice::Auto if !needs_float => WeightsRule::Int8IfThere,
        WeightsChoice::Auto | WeightsChoice::Float => WeightsRule::Exactly(Weights::Float),
    };
    let device = |provider| Arc::new(LocalDevice::new(provider, settings)) as Arc<dyn Device>;
    Ok((providers.into_iter().map(device).collect(), rule))
}

fn providers(settings: &EncoderSettings) -> Result<Vec<Provider>, LoadError> {
    let asked = &settings.devices;
    let unusable = |device: &DeviceName, reason: &str| LoadError::Device {
        device: device.to_string(),
        reason: reason.to_owned(),
    };
    for (at, device) in asked.iter().enumerate() {
        let reason = match device {
            _ if asked[..at].contains(device) => "it is named twice",
            DeviceName::Auto if asked.len() > 1 => "it cannot be combined with others",
            DeviceName::CoreMl if !cfg!(target_os = "macos") => "CoreML exists only on macOS",
            // A runtime that the user named may know better.
            DeviceName::Cuda(_) if !has_nvidia_driver() && runtime::named(settings).is_none() => {
                "CUDA needs an NVIDIA driver, and none was found. In a container, pass the GPU in"
            }
            _ => continue,
        };
        return Err(unusable(device, reason));
    }
    if asked.is_empty() {
        return Ok(Vec::new());
    }
    let (runtime, gpu_memory_bytes) = (runtime::load(settings)?, settings.gpu_memory_bytes);
    let provider = |device| Provider { runtime, device, gpu_memory_bytes };
    if asked != &[DeviceName::Auto] {
        let checked = |device: &DeviceName| {
            provider(*device).check().map_err(|reason| unusable(device, &reason))?;
            Ok(provider(*device))
        };
        return asked.iter().map(checked).collect();
    }
    let gpus = (0..MOST_GPUS).map(|number| provider(DeviceName::Cuda(number)));
    let why_not = match settings.weights {
        WeightsChoice::Int8 => Err("weights is int8".into()),
        _ if !has_nvidia_driver() => Err("no NVIDIA driver was found".into()),
        _ => provider(DeviceName::Cuda(0)).check(),
    };
    if let Err(reason) = why_not {
        tracing::info!("device auto chose cpu; not cuda, because {reason}");
        return Ok(vec![provider(DeviceName::Cpu)]);
    }
    let gpus: Vec<_> = gpus.take_while(|gpu| gpu.check().is_ok()).collect();
    gpus.iter().for_each(|gpu| tracing::info!("device auto chose {}", gpu.device));
    Ok(gpus)
}
