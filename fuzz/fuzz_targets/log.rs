#![no_main]

use featherdex_fuzz::{DIMENSION, Scratch, seed};
use featherdex_store::{FileName, LogBatch, LoggedDocument, MetadataUpdate};

fn sound() -> Vec<u8> {
    let (id, text, metadata) = ("a".into(), "né two".into(), b"{}".to_vec());
    let documents = vec![LoggedDocument { id, text, metadata, passage_ends: vec![4, 7] }];
    let batch = LogBatch {
        documents,
        deleted_ids: vec!["b".into()],
        vectors: vec![0.5; 2 * DIMENSION],
        int8_weights: true,
        updates: vec![MetadataUpdate { id: "c".into(), metadata: b"{}".to_vec() }],
    };
    let scratch = Scratch::default();
    batch.append(&scratch.folder, 0).expect("the disk is sound");
    scratch.bytes(FileName::Log(0))
}

libfuzzer_sys::fuzz_target!(init: seed("log", [sound()]), |bytes: &[u8]| {
    let scratch = Scratch::default();
    scratch.put(FileName::Log(0), bytes);
    for batch in LogBatch::replay(&scratch.folder, 0, DIMENSION).into_iter().flat_map(|it| it.batches) {
        // The engine slices by these without looking again.
        let mut vectors = batch.vectors.chunks_exact(DIMENSION);
        for document in &batch.documents {
            let starts = [0].iter().chain(&document.passage_ends);
            let passages = starts.zip(&document.passage_ends).map(|(&start, &end)| {
                assert!(vectors.next().is_some());
                &document.text[start as usize..end as usize]
            });
            assert_eq!(passages.collect::<String>(), document.text);
        }
    }
});
