//! What the pool has done since it started.

use std::time::Duration;

#[derive(Clone, Debug, Default)]
pub struct PoolStatus {
    pub devices: Vec<DeviceStatus>,
    /// By priority.
    pub waiting_texts: [usize; 3],
    /// Texts that were embedded once for several calls.
    pub shared_texts: u64,
    pub refused_calls: u64,
}

#[derive(Clone, Debug, Default)]
pub struct DeviceStatus {
    pub name: String,
    /// 0 while a remote worker is away.
    pub slots: usize,
    pub running: usize,
    /// Summed over the slots.
    pub busy: Duration,
    pub texts: u64,
    /// Batches of at most 1, 2, 4 and so on texts. The last takes all larger ones.
    pub batches_by_size: [u64; 10],
    pub failures: u64,
}

impl DeviceStatus {
    pub fn batches(&self) -> u64 {
        self.batches_by_size.iter().sum()
    }

    pub(super) fn count_batch(&mut self, texts: usize) {
        let bucket = texts.next_power_of_two().ilog2() as usize;
        self.batches_by_size[bucket.min(self.batches_by_size.len() - 1)] += 1;
        self.texts += texts as u64;
    }
}
