//! The settings as the encoder and the engine take them.

use std::time::Duration;

use featherdex_encoder::{DeviceName, EncoderSettings, PoolSettings};
use featherdex_engine::{EngineSettings, Limits, StoreSettings};

use super::Settings;

fn seconds(count: impl Into<u32>) -> Duration {
    Duration::from_secs(count.into().into())
}

impl Settings {
    /// With remote workers, this machine's devices are used only if they are named.
    pub(crate) fn encoder(&self) -> EncoderSettings {
        match self.worker.is_empty() {
            true => self.local_encoder(),
            false => EncoderSettings { devices: self.device.clone(), ..self.local_encoder() },
        }
    }

    pub(crate) fn local_encoder(&self) -> EncoderSettings {
        EncoderSettings {
            cache_dir: self.cache_dir.clone(),
            onnx_runtime: self.onnx_runtime.clone(),
            devices: if self.device.is_empty() {
                vec![DeviceName::Auto]
            } else {
                self.device.clone()
            },
            cpu_workers: self.cpu_workers.get(),
            gpu_memory_bytes: self.gpu_memory.map(|size| size.as_u64() as usize),
            weights: self.weights,
            batch_size: self.batch_size.map(|size| size.get().into()),
            batch_tokens: self.batch_tokens.get() as usize,
            models: self.models.clone(),
            default_model: self.default_model.clone(),
            unload_after: (self.model_idle_seconds > 0).then(|| seconds(self.model_idle_seconds)),
            pool: PoolSettings {
                queue_limit: self.queue_limit.get(),
                worker_wait: seconds(self.worker_wait_seconds),
                batch_timeout: seconds(self.batch_timeout_seconds),
            },
        }
    }

    pub(crate) fn engine(&self) -> EngineSettings {
        EngineSettings {
            embedding_cache_bytes: self.embedding_cache.as_u64() as usize,
            filter_cache_bytes: self.filter_cache.as_u64() as usize,
            build_memory_bytes: self.build_memory.as_u64() as usize,
            buffer_passages: self.buffer_passages.get(),
            idle_after: seconds(self.idle_seconds),
            limits: Limits {
                document_bytes: self.max_document_bytes.as_u64() as usize,
                query_bytes: self.max_query_bytes.as_u64() as usize,
                filter_bytes: self.max_filter_bytes.as_u64() as usize,
                metadata_bytes: self.max_metadata_bytes.as_u64() as usize,
                metadata_depth: self.max_metadata_depth.get(),
                id_bytes: self.max_id_bytes.as_u64() as usize,
                name_bytes: self.max_name_bytes.as_u64() as usize,
                documents_per_call: self.max_documents_per_call.get(),
                k: self.max_k.get() as usize,
                reply_bytes: self.max_reply_bytes.as_u64() as usize,
            },
            ..EngineSettings::default()
        }
    }

    /// Each setting that was given and has no effect, with the one that it needs.
    pub(crate) fn without_effect(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let (usual, lacks_store, lacks_worker) =
            (Self::default(), self.store.is_none(), self.worker.is_empty());
        let settings = [
            ("store_cache", "store", lacks_store && self.store_cache != usual.store_cache),
            ("open_memory", "store", lacks_store && self.open_memory != usual.open_memory),
            ("close_seconds", "store", lacks_store && self.close_seconds != usual.close_seconds),
            ("grace_seconds", "store", lacks_store && self.grace_seconds != usual.grace_seconds),
            (
                "refresh_seconds",
                "store",
                lacks_store && self.refresh_seconds != usual.refresh_seconds,
            ),
            ("worker_api_key", "worker", lacks_worker && self.worker_api_key.is_some()),
            ("worker_tls_ca", "worker", lacks_worker && self.worker_tls_ca.is_some()),
            ("worker_tls_cert", "worker", lacks_worker && self.worker_tls_cert.is_some()),
            ("worker_tls_key", "worker", lacks_worker && self.worker_tls_key.is_some()),
        ];
        settings.into_iter().filter(|it| it.2).map(|(name, needed, _)| (name, needed))
    }

    pub(crate) fn for_store(&self) -> StoreSettings {
        StoreSettings {
            read_only: self.read_only,
            open_memory_bytes: self.open_memory.as_u64(),
            close_after: match self.close_seconds {
                0 => Duration::MAX,
                count => seconds(count),
            },
            refresh_every: seconds(self.refresh_seconds),
            grace: seconds(self.grace_seconds),
        }
    }
}
