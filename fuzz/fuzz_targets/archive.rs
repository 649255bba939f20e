#![no_main]

use featherdex_fuzz::{SEGMENT_FILES, Scratch, seed};
use featherdex_store::Archive;

fn sound() -> Vec<u8> {
    let (scratch, mut bytes) = (Scratch::with_segment(), Vec::new());
    let archive = Archive::open(&scratch.folder, SEGMENT_FILES);
    archive.and_then(|archive| archive.write(&mut bytes)).expect("the disk is sound");
    bytes
}

libfuzzer_sys::fuzz_target!(init: seed("archive", [sound()]), |bytes: &[u8]| {
    let scratch = Scratch::default();
    _ = Archive::unpack(bytes, &scratch.folder);
    let files = scratch.folder.files().expect("the disk is sound");
    assert!(files.iter().map(|(_, size)| size).sum::<u64>() <= bytes.len() as u64);
});
