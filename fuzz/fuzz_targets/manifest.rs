#![no_main]

use featherdex_fuzz::{Scratch, seed};
use featherdex_store::{FileName, LogBatch, Manifest, SegmentEntry, StoredSettings};

fn sound() -> Vec<u8> {
    let settings = StoredSettings {
        model: "m".into(),
        dimension: 2,
        index_budget: Some(0.1),
        ..Default::default()
    };
    let segments =
        vec![SegmentEntry { number: 2, codebook: 1, deleted: vec![0; 8], ..Default::default() }];
    let scratch = Scratch::default();
    let manifest = Manifest { settings, log_start: 3, segments, hubs: Some(4) };
    manifest.publish(&scratch.folder, 1).expect("the disk is sound");
    scratch.bytes(FileName::Manifest(1))
}

libfuzzer_sys::fuzz_target!(init: seed("manifest", [sound()]), |bytes: &[u8]| {
    let scratch = Scratch::default();
    scratch.put(FileName::Manifest(1), bytes);
    let Ok(manifest) = Manifest::load(&scratch.folder, 1) else { return };
    assert!(manifest.numbers().all(|number| number.checked_add(1).is_some()));
    _ = LogBatch::replay(&scratch.folder, manifest.log_start, manifest.settings.dimension as usize);
    manifest.publish(&scratch.folder, 2).expect("the disk is sound");
    manifest.sweep(&scratch.folder, 2, |_| false).expect("the disk is sound");
    assert!(Manifest::load(&scratch.folder, 2).is_ok_and(|again| again == manifest));
});
