//! Progress: a bar on a terminal, and a line now and then elsewhere.

use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use crate::output::counted;

const LINE_EVERY: Duration = Duration::from_secs(5);

pub struct Progress {
    bar: ProgressBar,
    total_bytes: u64,
    start: Instant,
    last_line: Instant,
}

impl Progress {
    pub fn new(total_bytes: u64) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let start = Instant::now();
        Self {
            bar: ProgressBar::new(total_bytes).with_style(style),
            total_bytes,
            start,
            last_line: start,
        }
    }

    pub fn update(&mut self, bytes: u64, documents: u64) {
        let rate = self.rate(documents);
        self.show(bytes, &format!("{}, {rate:.0}/s", counted(documents, "document")));
    }

    /// Time left goes by the bytes of input, since the documents cannot be counted ahead.
    pub fn show(&mut self, bytes: u64, detail: &str) {
        let done = (bytes as f64 / self.total_bytes.max(1) as f64).clamp(1e-6, 1.0);
        let left = HumanDuration(self.elapsed().mul_f64((1.0 - done) / done));
        let message = format!("{:3.0}%  {detail}, {left} left", done * 100.0);
        if self.bar.is_hidden() && self.last_line.elapsed() >= LINE_EVERY {
            eprintln!("{message}");
            self.last_line = Instant::now();
        }
        self.bar.set_position(bytes);
        self.bar.set_message(message);
    }

    pub fn note(&self, line: &str) {
        self.bar.suspend(|| eprintln!("{line}"));
    }

    pub fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }

    pub fn rate(&self, documents: u64) -> f64 {
        documents as f64 / self.elapsed().as_secs_f64().max(1e-3)
    }

    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }
}
