//! `featherdex doctor`: tries each model on each device and worker that the settings name.

use std::sync::Arc;
use std::time::{Duration, Instant};

use featherdex_encoder::{
    BUILTIN_MODEL, Cancel, DeviceName, EmbedError, Encoder, EncoderSettings, Models, Priority,
    Role, Weights, WeightsChoice, runtime_info, sample_text,
};
use featherdex_engine::EngineError;

use crate::Settings;
use crate::remote::Workers;

const SAMPLES: usize = 16;
const PASSAGE_WORDS: usize = 100;
const MEASURE_FOR: Duration = Duration::from_secs(1);
const LEAST_FLOAT_COSINE: f32 = 0.999;
const LEAST_INT8_COSINE: f32 = 0.95;

/// Says what it finds, line by line, and returns how many problems there were.
pub fn doctor(settings: &Settings, say: &mut dyn FnMut(String)) -> std::io::Result<usize> {
    let runtime = tokio::runtime::Runtime::new()?;
    let _inside = runtime.enter();
    let mut doctor = Doctor { say, problems: 0 };
    let encoder = settings.encoder();
    let local = doctor.check(Models::start(&encoder));
    doctor.say_runtime();
    let workers = doctor.check(Workers::of(settings));
    let Some((local, workers)) = local.zip(workers) else { return Ok(doctor.problems) };

    let devices = local.pool().status().devices;
    for device in &devices {
        (doctor.say)(format!("device    {}, {} at a time", device.name, device.slots));
    }
    let names = local.statuses().into_iter();
    for model in names.filter(|model| model.is_default || model.name != BUILTIN_MODEL) {
        let name = &model.name;
        (doctor.say)(format!(
            "\nmodel     {name}{}",
            if model.is_default { " (default)" } else { "" }
        ));
        let Some(loaded) = doctor.check(local.encoder(name)) else { continue };
        let (info, mut weights) = (loaded.info(), loaded.weights());
        if info.is_reranker() {
            (doctor.say)(format!(
                "          a reranker, fingerprint {}; it loads",
                info.fingerprint
            ));
            continue;
        }
        (doctor.say)(format!(
            "          {} dimensions, fingerprint {}",
            info.dimension, info.fingerprint
        ));

        // Each alone, but with the weights that they would share.
        let with = |devices, weights| {
            let weights = match weights {
                Some(Weights::Int8) => WeightsChoice::Int8,
                Some(Weights::Float) => WeightsChoice::Float,
                None => encoder.weights,
            };
            EncoderSettings { devices, weights, ..encoder.clone() }
        };
        // A server that has only remote workers needs no runtime, so none is fetched for this.
        let reference = runtime_info().and_then(|_| doctor.check(cpu_vectors(&encoder, name)));
        for device in devices.iter().filter_map(|device| device.name.parse::<DeviceName>().ok()) {
            doctor.examine(
                &device.to_string(),
                &with(vec![device], weights),
                None,
                name,
                reference.as_deref(),
            );
        }
        for (url, workers) in workers.apart() {
            let settings = with(Vec::new(), weights);
            weights = doctor
                .examine(&url, &settings, Some(&workers), name, reference.as_deref())
                .or(weights);
        }
    }
    Ok(doctor.problems)
}

struct Doctor<'a> {
    say: &'a mut dyn FnMut(String),
    problems: usize,
}

impl Doctor<'_> {
    fn check<T>(&mut self, result: Result<T, impl std::fmt::Display>) -> Option<T> {
        self.problems += usize::from(result.is_err());
        result.map_err(|error| (self.say)(format!("PROBLEM   {error}"))).ok()
    }

    fn say_runtime(&mut self) {
        let Some(runtime) = runtime_info() else {
            return (self.say)("runtime   none loaded".into());
        };
        let providers = [&["cpu"][..], &runtime.accelerators].concat().join(", ");
        (self.say)(format!("runtime   ONNX Runtime at {}", runtime.path.display()));
        (self.say)(format!("          {}\n          built for {providers}", runtime.build));
    }

    /// Returns the weights that it ran.
    fn examine(
        &mut self,
        device: &str,
        settings: &EncoderSettings,
        workers: Option<&Workers>,
        model: &str,
        reference: Option<&[f32]>,
    ) -> Option<Weights> {
        let measure = || {
            let models = Models::start(settings).map_err(Arc::new)?;
            workers.inspect(|workers| workers.follow(models.pool()));
            let encoder = models.encoder(model)?;
            let vectors = embed_samples(&encoder)?;
            Ok::<_, EngineError>((
                vectors,
                speed(&encoder)?,
                encoder,
                models.pool().status().devices,
            ))
        };
        let measured = measure().map_err(|error| format!("{device}: {error}"));
        let (vectors, speed, encoder, addresses) = self.check(measured)?;
        for unused in addresses.iter().filter(|address| address.slots == 0) {
            self.check::<()>(Err(format!(
                "{device}: {} was not used; the log says why",
                unused.name
            )));
        }
        let weights = encoder.weights().unwrap_or(Weights::Float);
        let batch_size =
            encoder.shapes().iter().map(|(_, shape)| shape.max_texts).max().unwrap_or(1);
        (self.say)(format!(
            "on {device}: {weights} weights, batch size {batch_size}\n          {speed}"
        ));
        let Some(reference) = reference else {
            (self.say)("          agreement not checked; add --device cpu for that".into());
            return Some(weights);
        };
        let dimension = encoder.info().dimension;
        let cosine = |(a, b): (&[f32], &[f32])| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
        let pairs = vectors.chunks(dimension).zip(reference.chunks(dimension));
        let worst = pairs.map(cosine).fold(1.0, f32::min);
        (self.say)(format!(
            "          agreement with float vectors on the CPU: cosine {worst:.5} at worst"
        ));
        let least = if weights == Weights::Int8 { LEAST_INT8_COSINE } else { LEAST_FLOAT_COSINE };
        self.check(if worst >= least {
            Ok(())
        } else {
            Err(format!("{device}: that is under {least}"))
        });
        Some(weights)
    }
}

fn cpu_vectors(settings: &EncoderSettings, model: &str) -> Result<Vec<f32>, EngineError> {
    let plain = EncoderSettings {
        devices: vec![DeviceName::Cpu],
        cpu_workers: 1,
        weights: WeightsChoice::Float,
        batch_size: Some(1),
        ..settings.clone()
    };
    let models = Models::start(&plain).map_err(Arc::new)?;
    Ok(embed_samples(&*models.encoder(model)?)?)
}

/// Of mixed lengths, so that a device that batches has to pad.
fn embed_samples(encoder: &Encoder) -> Result<Vec<f32>, EmbedError> {
    let texts = (0..SAMPLES).map(|number| Ok(sample_text(number, 40 + 3 * number)));
    encoder.caller(Priority::Write)?.embed_passages(texts, &Cancel::never())
}

fn speed(encoder: &Encoder) -> Result<String, EmbedError> {
    let (mut caller, never, start) =
        (encoder.caller(Priority::Write)?, Cancel::never(), Instant::now());
    let texts = (0..).take_while(|_| start.elapsed() < MEASURE_FOR);
    let texts = texts.map(|number| Ok::<_, EmbedError>(sample_text(number, PASSAGE_WORDS)));
    let count = caller.embed_passages(texts, &never)?.len() / encoder.info().dimension;
    let (rate, start) = (count as f64 / start.elapsed().as_secs_f64(), Instant::now());
    for number in 0..SAMPLES {
        caller.embed(&sample_text(number, 8), Role::Query, &never)?;
    }
    let millis = start.elapsed().as_secs_f64() * 1000.0 / SAMPLES as f64;
    Ok(format!(
        "{rate:.0} synthetic passages of {PASSAGE_WORDS} words a second; a query in {millis:.1} ms"
    ))
}
