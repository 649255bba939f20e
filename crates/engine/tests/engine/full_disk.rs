//! A simulated disk that fills up after a given number of new files.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use featherdex_engine::*;
use featherdex_store::{Listing, LocalStorage, Object, Storage, Upload};

use crate::support::*;

struct Filling {
    disk: LocalStorage,
    files_left: AtomicUsize,
}

impl Storage for Filling {
    fn create(&self, name: &str) -> io::Result<Box<dyn Upload>> {
        let taken = self
            .files_left
            .fetch_update(Ordering::SeqCst, Ordering::SeqCst, |left| left.checked_sub(1));
        taken.map_err(|_| io::ErrorKind::StorageFull)?;
        self.disk.create(name)
    }

    fn open(&self, name: &str) -> io::Result<Arc<dyn Object>> {
        self.disk.open(name)
    }

    fn list(&self, folder: &str) -> io::Result<Listing> {
        self.disk.list(folder)
    }

    fn delete(&self, name: &str) -> io::Result<()> {
        self.disk.delete(name)
    }
}

#[test]
fn a_full_disk_fails_writes_cleanly_and_they_resume_without_a_restart() {
    let root = tempfile::tempdir().unwrap();
    let disk = LocalStorage::open(root.path()).unwrap();
    let storage = Arc::new(Filling { disk, files_left: AtomicUsize::new(usize::MAX) });
    let room = |files| storage.files_left.store(files, Ordering::SeqCst);
    let start = || open(storage.clone(), "first", manual(), &Arc::default());
    let (engine, never) = (start(), Cancel::never());
    engine.create_collection(NAME, &CollectionConfig::default()).unwrap();
    engine.add(NAME, (0..100).map(numbered).collect(), &never).unwrap();
    let bytes = engine.collection_info(NAME).unwrap().stats.disk_bytes;

    // A build writes five files, and is stopped at each of them.
    for files in 0..5 {
        room(files);
        let errors = [
            engine.compact(NAME, &never).unwrap_err(),
            engine.add(NAME, vec![numbered(100)], &never).unwrap_err(),
            engine.delete(NAME, Target::Ids(vec!["0".into()]), &never).unwrap_err(),
        ];
        assert!(
            errors.iter().all(|error| error.to_string().contains("no space left")),
            "{errors:?}"
        );
        assert_eq!(engine.search(NAME, &query("anything", 200), &never).unwrap().hits.len(), 100);
        assert_eq!(engine.collection_info(NAME).unwrap().stats.disk_bytes, bytes);
    }
    room(usize::MAX);
    engine.add(NAME, vec![numbered(100)], &never).unwrap();
    engine.compact(NAME, &never).unwrap();
    drop(engine);

    room(0);
    let engine = start();
    assert_eq!(engine.collection_info(NAME).unwrap().stats.documents, 101);
    engine.drop_collection(NAME).unwrap();
    assert!(storage.list("collections").unwrap().folders.is_empty());
}
