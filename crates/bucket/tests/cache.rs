//! Reads through the cache give the object's bytes, whatever happens to the cache.
#![allow(clippy::unwrap_used)]

use std::io::Write;
use std::path::{Path, PathBuf};

use featherdex_bucket::Bucket;
use featherdex_store::{Storage, Wanted};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const NAME: &str = "collections/notes/00000000000000ab/text-1";
const SIZE: u64 = 300_000;

fn contents(size: u64) -> Vec<u8> {
    (0..size).map(|at| (at.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8).collect()
}

fn open(store: &Path, cache: &Path, limit: u64) -> Bucket {
    Bucket::open(&format!("file://{}", store.display()), cache, limit).unwrap()
}

fn put(store: &Path, bytes: &[u8]) {
    let cache = tempfile::tempdir().unwrap();
    let mut upload = open(store, cache.path(), 0).create(NAME).unwrap();
    upload.write_all(bytes).unwrap();
    upload.finish().unwrap();
}

fn cached(cache: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(cache.join("featherdex-cache-1")).unwrap();
    entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_file()).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn reads_are_right_and_the_limit_holds(
        limit in 0..400_000u64,
        steps in prop::collection::vec((0..6u8, 0..SIZE, 0..60_000u64), 1..60),
    ) {
        let (store, cache, bytes) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap(), contents(SIZE));
        put(store.path(), &bytes);
        let bucket = open(store.path(), cache.path(), limit);
        let object = bucket.open(NAME).unwrap();
        for (kind, start, length) in steps {
            let range = start..SIZE.min(start + length);
            match (kind, cached(cache.path()).pop()) {
                (0, _) => bucket.prefetch(vec![Wanted { name: NAME.into(), part: Some((SIZE, range.clone())) }]).unwrap(),
                (1, Some(file)) => std::fs::remove_file(file).unwrap(),
                (2, Some(file)) => {
                    let mut spoilt = std::fs::read(&file).unwrap();
                    spoilt.iter_mut().skip(length as usize % 97).step_by(97).for_each(|byte| *byte ^= 1);
                    std::fs::write(file, spoilt).unwrap();
                }
                _ => {}
            }
            prop_assert!(object.read(range.clone()).unwrap() == bytes[range.start as usize..range.end as usize]);
            let on_disk: u64 = cached(cache.path()).iter().map(|file| file.metadata().map_or(0, |it| it.len())).sum();
            prop_assert!(on_disk <= limit);
        }
    }
}

#[test]
fn near_ranges_share_a_request_and_then_need_no_store() {
    let (store, cache, bytes) =
        (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap(), contents(SIZE));
    put(store.path(), &bytes);
    let bucket = open(store.path(), cache.path(), 1 << 20);
    let wanted = [200_000..201_000, 0..1000, 2000..3000]
        .map(|range| Wanted { name: NAME.into(), part: Some((SIZE, range)) });
    bucket.prefetch(wanted.into()).unwrap();
    assert_eq!(cached(cache.path()).len(), 2);
    std::fs::remove_file(store.path().join(NAME)).unwrap();
    let object = bucket.open(NAME).unwrap();
    assert_eq!(object.read(500..2500).unwrap(), bytes[500..2500]);
    assert_eq!(object.read(50_000..50_001).unwrap_err().kind(), std::io::ErrorKind::NotConnected);
}

#[test]
fn a_large_object_goes_and_comes_in_parts() {
    let (store, cache, bytes) =
        (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap(), contents(20_000_000));
    put(store.path(), &bytes);
    let object = open(store.path(), cache.path(), 0).open(NAME).unwrap();
    assert!(object.read(1..object.size()).unwrap() == bytes[1..]);
}

#[test]
fn erasing_a_folder_takes_what_a_killed_upload_left() {
    let (store, cache) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    put(store.path(), b"text");
    std::fs::write(store.path().join(format!("{NAME}0#1")), "half").unwrap();
    let bucket = open(store.path(), cache.path(), 0);
    bucket.delete(NAME).unwrap();
    assert_eq!(bucket.list("collections").unwrap().folders, [""; 0]);
}
