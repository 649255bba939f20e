#![no_main]

use std::io::{self, Write};
use std::sync::Arc;

use bytes::Bytes;
use featherdex_store::simulated::SimulatedDisk;
use featherdex_store::{
    Build, Chain, FileName, Head, Link, Listing, Manifest, Object, Outline, SegmentEntry,
    SharedStorage, Storage, StoredSettings, Upload,
};

const FIRST: &str = "manifests/fuzz/manifest-0000000001";

/// A store in memory that nobody else writes to.
struct Alone(Box<dyn Storage>);

impl Storage for Alone {
    fn create(&self, name: &str) -> io::Result<Box<dyn Upload>> {
        self.0.create(name)
    }
    fn open(&self, name: &str) -> io::Result<Arc<dyn Object>> {
        self.0.open(name)
    }
    fn list(&self, folder: &str) -> io::Result<Listing> {
        self.0.list(folder)
    }
    fn delete(&self, name: &str) -> io::Result<()> {
        self.0.delete(name)
    }
}

impl SharedStorage for Alone {
    fn put_new(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        let mut upload = self.create(name)?;
        upload.write_all(&bytes).and_then(|()| upload.finish())
    }
    fn get_fresh(&self, name: &str) -> io::Result<Bytes> {
        self.read(name)
    }
    fn list_after(&self, folder: &str, name: &str) -> io::Result<Vec<String>> {
        let names = self.list(folder)?.objects.into_iter().map(|(it, _)| it);
        Ok(names.filter(|it| **it > *name).collect())
    }
}

fn empty() -> (Arc<Alone>, Chain) {
    let disk = SimulatedDisk::default().storage().expect("an empty disk opens");
    let store = Arc::new(Alone(Box::new(disk)));
    (store.clone(), Chain::new(store, "fuzz"))
}

fn sound() -> Vec<u8> {
    let settings = StoredSettings { model: "m".into(), dimension: 2, ..Default::default() };
    let segments = vec![SegmentEntry { number: 2, codebook: 1, ..Default::default() }];
    let head = Head {
        manifest: Some(Manifest { settings, segments, ..Default::default() }),
        logs: vec![7],
        outlines: vec![Outline::unread(FileName::Text(2), 99)],
        builds: vec![Build { id: 3, codebook: 4, ..Default::default() }],
        ..Default::default()
    };
    let (store, chain) = empty();
    chain.commit(&Link::default(), head).expect("the disk is sound");
    store.read(FIRST).expect("it was committed").to_vec()
}

libfuzzer_sys::fuzz_target!(init: featherdex_fuzz::seed("chain", [sound()]), |bytes: &[u8]| {
    let (store, chain) = empty();
    store.put_new(FIRST, bytes.to_vec().into()).expect("the name is free");
    let Ok(Some(link)) = chain.newer_than(0) else { return };
    for outline in &link.head.outlines {
        let wanted = chain.folder(link.head.folder).for_opening(outline);
        let mut parts = wanted.into_iter().filter_map(|it| it.part);
        assert!(parts.all(|(size, range)| range.start <= range.end && range.end <= size));
    }
    let next = chain.commit(&link, link.head.clone()).expect("the disk is sound");
    let again = chain.newer_than(1).expect("what opened still does");
    assert!(next.zip(again).is_some_and(|(next, again)| next.head == again.head));
});
