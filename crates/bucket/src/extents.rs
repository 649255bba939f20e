//! Which parts of which objects the cache holds, and which were used longest ago.

use std::collections::BTreeMap;
use std::ops::Range;

/// What a checksum covers.
pub const PAGE_BYTES: u64 = 16 * 1024;
const DISK_BLOCK_BYTES: u64 = 4096;

/// A range of one object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Extent {
    pub key: String,
    pub object_size: u64,
    pub range: Range<u64>,
}

impl Extent {
    pub fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    pub fn file_name(&self) -> String {
        format!("{}@{}-{}-{}", self.key, self.object_size, self.range.start, self.range.end)
    }

    pub fn parse(file_name: &str) -> Option<Self> {
        let (key, numbers) = file_name.rsplit_once('@')?;
        let numbers: Vec<u64> =
            numbers.split('-').map(|it| it.parse().ok()).collect::<Option<_>>()?;
        let [object_size, start, end] = numbers.try_into().ok()?;
        let is_sound = start < end && end <= object_size && object_size < u64::MAX / 4;
        is_sound.then(|| Self { key: key.to_owned(), object_size, range: start..end })
    }

    pub fn disk_bytes(&self) -> u64 {
        (self.len() + self.len().div_ceil(PAGE_BYTES) * 4).next_multiple_of(DISK_BLOCK_BYTES)
    }
}

/// No extent lies inside another, so an object's extents are in order by both their ends.
#[derive(Default)]
pub struct Extents {
    /// By key and start, with the time of last use.
    by_place: BTreeMap<(String, u64), (Extent, u64)>,
    by_use: BTreeMap<u64, (String, u64)>,
    clock: u64,
    disk_bytes: u64,
}

impl Extents {
    /// The last that starts at `offset` or before.
    pub fn before(&self, key: &str, offset: u64) -> Option<&Extent> {
        let (_, (extent, _)) = self.by_place.range(..=(key.to_owned(), offset)).next_back()?;
        Some(extent).filter(|extent| extent.key == key)
    }

    /// One that has all of `range`, which counts as a use.
    pub fn covering(&mut self, key: &str, range: &Range<u64>) -> Option<Extent> {
        let extent = self.before(key, range.start).filter(|it| it.range.end >= range.end)?.clone();
        self.remove(&extent);
        self.put(extent.clone());
        Some(extent)
    }

    /// Returns those whose files must go, which may include the new one.
    pub fn insert(&mut self, new: Extent, limit: u64) -> Vec<Extent> {
        if let Some(known) = self.covering(&new.key, &new.range) {
            return if known == new { Vec::new() } else { vec![new] };
        }
        let within = self
            .by_place
            .range((new.key.clone(), new.range.start)..(new.key.clone(), new.range.end));
        let within = within.map(|(_, (it, _))| it).filter(|it| it.range.end <= new.range.end);
        let mut gone: Vec<Extent> = within.cloned().collect();
        gone.iter().for_each(|extent| self.remove(extent));
        self.put(new);
        while self.disk_bytes > limit
            && let Some((_, place)) = self.by_use.first_key_value()
            && let Some((oldest, _)) = self.by_place.get(place).cloned()
        {
            self.remove(&oldest);
            gone.push(oldest);
        }
        gone
    }

    pub fn with_prefix(&self, prefix: &str) -> impl Iterator<Item = &Extent> {
        let from = self.by_place.range((prefix.to_owned(), 0)..).map(|(_, (extent, _))| extent);
        from.take_while(move |extent| extent.key.starts_with(prefix))
    }

    pub fn remove(&mut self, extent: &Extent) {
        let place = (extent.key.clone(), extent.range.start);
        if self.by_place.get(&place).is_some_and(|(known, _)| known == extent)
            && let Some((_, used)) = self.by_place.remove(&place)
        {
            self.by_use.remove(&used);
            self.disk_bytes -= extent.disk_bytes();
        }
    }

    fn put(&mut self, extent: Extent) {
        let place = (extent.key.clone(), extent.range.start);
        self.clock += 1;
        self.disk_bytes += extent.disk_bytes();
        self.by_use.insert(self.clock, place.clone());
        self.by_place.insert(place, (extent, self.clock));
    }
}
