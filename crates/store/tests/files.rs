//! The store's files on a real disk: they read back, and damage is always noticed.
#![allow(clippy::unwrap_used)]

use std::path::PathBuf;
use std::sync::Arc;

use featherdex_store::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

type Document = (String, Vec<u8>, Vec<String>);

struct Disk {
    root: tempfile::TempDir,
    folder: Folder,
}

impl Disk {
    fn new() -> Self {
        let root = tempfile::tempdir().unwrap();
        let folder = Folder::new(Arc::new(LocalStorage::open(root.path()).unwrap()), "notes");
        Self { root, folder }
    }

    fn path(&self, name: FileName) -> PathBuf {
        self.root.path().join(self.folder.path(name))
    }

    fn edit(&self, name: FileName, change: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = std::fs::read(self.path(name)).unwrap();
        change(&mut bytes);
        std::fs::write(self.path(name), bytes).unwrap();
    }

    fn write_segment(&self, documents: &[Document]) -> u64 {
        let sample: Vec<String> = documents.iter().flat_map(|d| d.2.clone()).collect();
        let text_bytes = sample.iter().map(|passage| passage.len() as u64).sum();
        let mut writer =
            SegmentWriter::create(&self.folder, 1, text_bytes, &sample, Effort::Quick).unwrap();
        for (id, metadata, passages) in documents {
            writer
                .push(id, metadata, &passages.iter().map(String::as_str).collect::<Vec<_>>())
                .unwrap();
        }
        let offsets = writer.finish_documents().unwrap();
        SegmentWriter::write_index(&self.folder, 1, b"codes", b"graph").unwrap();
        offsets
    }

    fn read_segment(&self) -> Result<Vec<Document>> {
        let segment = Segment::open(&self.folder, 1, 1)?;
        let (mut heads, mut text) = (segment.head_reader(), segment.passage_reader());
        let read = |document| {
            let passages = segment.passages_of(document).map(|at| Ok(text.text(at)?.to_owned()));
            let passages = passages.collect::<Result<_>>()?;
            Ok((heads(document)?.id, segment.metadata_reader().get(document)?.to_vec(), passages))
        };
        (0..segment.document_count()).map(read).collect()
    }

    fn write_log(&self, count: u64) {
        for number in 0..count {
            let text = format!("text number {number}");
            let passage_ends = vec![text.len() as u32];
            let documents =
                vec![LoggedDocument { id: "a".into(), text, metadata: vec![], passage_ends }];
            let batch = LogBatch {
                documents,
                deleted_ids: vec![],
                vectors: vec![0.6, 0.8],
                ..LogBatch::default()
            };
            batch.append(&self.folder, number).unwrap();
        }
    }

    fn replay(&self) -> Result<Replay> {
        LogBatch::replay(&self.folder, 0, 2)
    }
}

fn documents() -> impl Strategy<Value = Vec<Document>> {
    let passage =
        (".{0,40}", prop_oneof![20 => 1usize..20, 1 => Just(3000)]).prop_map(|(s, n)| s.repeat(n));
    let body = (prop::collection::vec(any::<u8>(), 0..30), prop::collection::vec(passage, 1..4));
    prop::collection::btree_map(".{1,12}", body, 1..120).prop_map(|all| {
        all.into_iter().map(|(id, (metadata, text))| (id, metadata, text)).collect()
    })
}

proptest! {
    #![proptest_config(Config { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn segments_read_back_and_account_for_every_byte(documents in documents()) {
        let disk = Disk::new();
        let promised_offsets = disk.write_segment(&documents) + SegmentWriter::index_overhead(10);
        prop_assert_eq!(&disk.read_segment().unwrap(), &documents);

        let segment = Segment::open(&disk.folder, 1, 1).unwrap();
        let mut offset = 0;
        for ((id, _, passages), number) in documents.iter().zip(0..) {
            let text_bytes = passages.concat().len() as u64;
            prop_assert_eq!(segment.find(id).unwrap(), Some((number, DocumentHead { id: id.clone(), text_bytes })));
            let range = segment.passages_of(number);
            prop_assert_eq!(segment.passage_reader().offset(range.start).unwrap(), offset);
            prop_assert!(range.into_iter().all(|passage| segment.document_of(passage) == number));
            offset += text_bytes;
        }
        prop_assert_eq!(segment.find("").unwrap(), None);
        let SegmentSizes { codes, graph, offsets, text, documents } = segment.sizes;
        let on_disk: u64 = disk.folder.files().unwrap().iter().map(|file| file.1).sum();
        prop_assert_eq!(codes + graph + offsets + text + documents, on_disk);
        prop_assert!(offsets <= promised_offsets);
    }
}

#[test]
fn every_changed_byte_and_every_cut_of_a_segment_is_named() {
    let disk = Disk::new();
    disk.write_segment(&[("a".into(), b"{}".to_vec(), vec!["one ".into(), "two".into()])]);
    for (name, size) in disk.folder.files().unwrap() {
        let original = std::fs::read(disk.path(name)).unwrap();
        for at in 0..size as usize {
            for cut in [false, true] {
                disk.edit(name, |bytes| if cut { bytes.truncate(at) } else { bytes[at] ^= 4 });
                let error = disk.read_segment().unwrap_err().to_string();
                assert!(error.contains(&name.to_string()), "{error}");
                disk.edit(name, |bytes| bytes.clone_from(&original));
            }
        }
    }
}

#[test]
fn a_torn_log_tail_is_cut_and_reported() {
    for keep in [0, 5, 17, 30] {
        let disk = Disk::new();
        disk.write_log(3);
        disk.edit(FileName::Log(2), |bytes| bytes.truncate(keep));
        let replay = disk.replay().unwrap();
        assert_eq!(replay.batches.len(), 2);
        assert!(replay.warnings[0].contains("lost"));
        assert!(!disk.path(FileName::Log(2)).exists());
    }
}

#[test]
fn zeros_after_the_log_lose_nothing() {
    let disk = Disk::new();
    disk.write_log(2);
    disk.edit(FileName::Log(1), |bytes| bytes.extend([0; 512]));
    let replay = disk.replay().unwrap();
    assert_eq!((replay.batches.len(), replay.warnings.len()), (2, 1));
}

#[test]
fn other_log_damage_is_an_error_and_deletes_nothing() {
    let disk = Disk::new();
    disk.write_log(3);
    for at in 0..std::fs::read(disk.path(FileName::Log(2))).unwrap().len() {
        disk.edit(FileName::Log(2), |bytes| bytes[at] ^= 16);
        assert!(disk.replay().unwrap_err().to_string().contains("log-0000000002"), "byte {at}");
        disk.edit(FileName::Log(2), |bytes| bytes[at] ^= 16);
    }
    disk.edit(FileName::Log(1), |bytes| bytes.truncate(20));
    assert!(disk.replay().unwrap_err().to_string().contains("log-0000000001 is damaged"));
    std::fs::remove_file(disk.path(FileName::Log(1))).unwrap();
    assert!(disk.replay().unwrap_err().to_string().contains("missing"));
}

#[test]
fn a_newer_format_is_refused() {
    let disk = Disk::new();
    Manifest::default().publish(&disk.folder, 1).unwrap();
    disk.edit(FileName::Manifest(1), |bytes| bytes[4] += 1);
    assert!(matches!(
        Manifest::load(&disk.folder, 1),
        Err(StoreError::NewerFormat { found: 2, .. })
    ));
}

#[test]
fn files_are_created_once_and_stay_inside_a_locked_folder() {
    let disk = Disk::new();
    disk.folder.write(FileName::Codebook(1), b"first").unwrap();
    let again = disk.folder.write(FileName::Codebook(1), b"second");
    assert!(matches!(again, Err(StoreError::AlreadyExists { .. })));
    assert_eq!(disk.folder.read(FileName::Codebook(1)).unwrap(), &b"first"[..]);
    assert!(matches!(LocalStorage::open(disk.root.path()), Err(StoreError::Locked(_))));

    let inner = LocalStorage::open(&disk.root.path().join("inner")).unwrap();
    assert!(Folder::new(Arc::new(inner), "../..").write(FileName::Log(1), b"").is_err());
}
