//! The first byte picks which of a sound segment's files the rest replaces.
#![no_main]

use std::sync::LazyLock;

use featherdex_fuzz::{SEGMENT, SEGMENT_FILES, Scratch, seed};
use featherdex_store::Segment;

static SOUND: LazyLock<[Vec<u8>; 3]> = LazyLock::new(|| {
    let scratch = Scratch::with_segment();
    SEGMENT_FILES.map(|name| scratch.bytes(name))
});

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    SOUND.iter().zip(0u8..).map(|(file, which)| [&[which][..], file].concat())
}

libfuzzer_sys::fuzz_target!(init: seed("segment", seeds()), |bytes: &[u8]| {
    let Some((&which, bytes)) = bytes.split_first() else { return };
    let scratch = Scratch::default();
    for (at, name) in SEGMENT_FILES.into_iter().enumerate() {
        scratch.put(name, if at == usize::from(which) % 3 { bytes } else { &SOUND[at] });
        _ = scratch.folder.check(name);
    }
    let Ok(segment) = Segment::open(&scratch.folder, SEGMENT, SEGMENT) else { return };
    let (mut passages, mut metadata) = (segment.passage_reader(), segment.metadata_reader());
    for document in (0..segment.document_count()).take(100) {
        _ = (segment.head_reader()(document), metadata.get(document));
        assert!(!segment.passages_of(document).is_empty());
        for passage in segment.passages_of(document).take(100) {
            assert_eq!(segment.document_of(passage), document);
            _ = passages.offset(passage);
            _ = passages.text(passage);
        }
    }
    assert!(segment.all_passages().zip(0..100).all(|(passages, at)| passages == segment.passages_of(at)));
    _ = (segment.find("a"), segment.documents_after("b"));
});
