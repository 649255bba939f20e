//! What the targets share. Under `cfg(fuzzing)` every checksum is 0, so inputs reach the decoders.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use featherdex_store::simulated::SimulatedDisk;
use featherdex_store::{Effort, FileName, Folder, SegmentWriter, Storage};

pub const DIMENSION: usize = 2;
pub const SEGMENT: u64 = 1;
pub const SEGMENT_FILES: [FileName; 3] =
    [FileName::Text(SEGMENT), FileName::Documents(SEGMENT), FileName::Index(SEGMENT)];

/// A collection's folder in memory.
pub struct Scratch {
    storage: Arc<dyn Storage>,
    pub folder: Folder,
}

impl Default for Scratch {
    fn default() -> Self {
        let storage = Arc::new(SimulatedDisk::default().storage().expect("an empty disk opens"));
        Self { folder: Folder::new(storage.clone(), "fuzz"), storage }
    }
}

impl Scratch {
    pub fn put(&self, name: FileName, bytes: &[u8]) {
        let mut upload = self.storage.create(&self.folder.path(name)).expect("the disk is sound");
        upload.write_all(bytes).and_then(|()| upload.finish()).expect("the name is free");
    }

    pub fn bytes(&self, name: FileName) -> Vec<u8> {
        let object = self.storage.open(&self.folder.path(name)).expect("the file is there");
        object.read(0..object.size()).expect("the disk is sound").to_vec()
    }

    pub fn with_segment() -> Self {
        let scratch = Self::default();
        let write = || {
            let mut writer =
                SegmentWriter::create(&scratch.folder, SEGMENT, 0, &[], Effort::Quick)?;
            writer.push("a", b"{}", &["one ", "two"])?;
            writer.push("é", b"", &["three"])?;
            writer.push("c", b"", &["4", "5", "6"])?;
            writer.finish_documents()?;
            SegmentWriter::write_index(&scratch.folder, SEGMENT, &[1; 12], &[2; 3])
        };
        write().expect("the disk is sound");
        scratch
    }
}

/// Puts sound files into the target's corpus, which is read after this.
pub fn seed(target: &str, inputs: impl IntoIterator<Item = Vec<u8>>) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    std::fs::create_dir_all(&corpus).expect("the corpus folder can be made");
    for (number, input) in inputs.into_iter().enumerate() {
        std::fs::write(corpus.join(format!("seed-{number}")), input).expect("it can be written");
    }
}
