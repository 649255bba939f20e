//! ONNX Runtime's execution providers: their options, and whether they work on this machine.

use std::path::Path;

use ort::environment::Environment;
use ort::ep::{self, ExecutionProvider};
use ort::session::Session;
use ort::session::builder::SessionBuilder;
use ort::value::Tensor;

use crate::DeviceName;

/// What opening a session on a device needs.
#[derive(Clone, Copy)]
pub struct Provider {
    pub runtime: &'static Environment,
    pub device: DeviceName,
    pub gpu_memory_bytes: Option<usize>,
}

impl Provider {
    /// `compiled` is where CoreML may keep what it compiles.
    pub fn builder(&self, compiled: Option<&Path>) -> ort::Result<SessionBuilder> {
        let builder = Session::builder(self.runtime)?
            // There is a session for each core.
            .with_intra_threads(1)?
            .with_intra_op_spinning(false)?
            // Shapes vary from run to run.
            .with_memory_pattern(false)?;
        let provider = match self.device {
            DeviceName::Auto | DeviceName::Cpu => return Ok(builder),
            DeviceName::Cuda(number) => {
                let cuda = ep::CUDA::default()
                    .with_device_id(number.into())
                    // On by default, and it would move vectors away from the CPU's.
                    .with_tf32(false)
                    .with_arena_extend_strategy(ep::ArenaExtendStrategy::SameAsRequested);
                self.gpu_memory_bytes.into_iter().fold(cuda, ep::CUDA::with_memory_limit).build()
            }
            DeviceName::CoreMl => {
                let coreml =
                    ep::CoreML::default().with_model_format(ep::coreml::ModelFormat::MLProgram);
                let folder = compiled.map(Path::display).into_iter();
                folder.fold(coreml, ep::CoreML::with_model_cache_dir).build()
            }
        };
        // Otherwise a provider that fails is only logged, and the CPU takes over.
        Ok(builder.with_execution_providers([provider.error_on_failure()])?)
    }

    /// Runs a tiny graph on the device, with the CPU barred from standing in.
    pub fn check(&self) -> Result<(), String> {
        let (is_built_in, advice) = match self.device {
            DeviceName::Auto | DeviceName::Cpu => return Ok(()),
            DeviceName::Cuda(_) => (ep::CUDA::is_available(), "the onnxruntime-gpu wheel"),
            DeviceName::CoreMl => (ep::CoreML::is_available(), "the onnxruntime wheel for macOS"),
        };
        if !is_built_in.unwrap_or(false) {
            return Err(format!(
                "the loaded ONNX Runtime was built without it. Set --onnx-runtime to the library from {advice}"
            ));
        }
        let run = || -> ort::Result<()> {
            let mut builder = self.builder(None)?.with_disable_cpu_fallback()?;
            let input = Tensor::from_array(([1, 4], vec![1.0f32; 4]))?;
            builder.commit_from_memory(&relu_graph())?.run(ort::inputs![input]).map(drop)
        };
        run().map_err(|error| error.to_string().trim().to_owned())
    }
}

/// The accelerators that the loaded runtime was built with.
pub fn built_in() -> Vec<&'static str> {
    let all = [("cuda", ep::CUDA::is_available()), ("coreml", ep::CoreML::is_available())];
    all.into_iter().filter_map(|(name, is_there)| is_there.ok()?.then_some(name)).collect()
}

/// Looked at before fetching the CUDA runtime, which is large.
pub fn has_nvidia_driver() -> bool {
    let signs = [
        "/proc/driver/nvidia/version",
        "/dev/nvidiactl",
        "/usr/lib/wsl/lib/libcuda.so.1",
        r"C:\Windows\System32\nvcuda.dll",
    ];
    signs.iter().any(|path| Path::new(path).exists())
}

/// An ONNX model of y = Relu(x) on 1 × 4 floats. The numbers are onnx.proto's field numbers.
fn relu_graph() -> Vec<u8> {
    // Every part is under 128 bytes, so its length is one byte.
    let nested = |field: u8, parts: &[&[u8]]| {
        let body = parts.concat();
        [&[field << 3 | 2, body.len() as u8][..], &body].concat()
    };
    let number = |field: u8, value: u8| [field << 3, value];
    let shape = nested(2, &[&nested(1, &[&number(1, 1)]), &nested(1, &[&number(1, 4)])]);
    let floats = nested(2, &[&nested(1, &[&number(1, 1), &shape])]);
    let value = |field: u8, name: &[u8]| nested(field, &[&nested(1, &[name]), &floats]);
    let node = nested(1, &[&nested(1, &[b"x"]), &nested(2, &[b"y"]), &nested(4, &[b"Relu"])]);
    let graph = nested(7, &[&node, &nested(2, &[b"probe"]), &value(11, b"x"), &value(12, b"y")]);
    [&number(1, 8)[..], &graph, &nested(8, &[&number(2, 14)])].concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::EncoderSettings;

    #[test]
    fn the_probe_graph_is_valid_onnx() {
        let runtime = super::super::runtime::load(&EncoderSettings::default()).unwrap();
        let cpu = Provider { runtime, device: DeviceName::Cpu, gpu_memory_bytes: None };
        let mut session = cpu.builder(None).unwrap().commit_from_memory(&relu_graph()).unwrap();
        let input = Tensor::from_array(([1, 4], vec![-1.0f32, 2.0, -3.0, 4.0])).unwrap();
        let outputs = session.run(ort::inputs![input]).unwrap();
        assert_eq!(outputs[0].try_extract_tensor::<f32>().unwrap().1, [0.0, 2.0, 0.0, 4.0]);
    }
}
