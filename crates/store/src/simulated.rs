//! A disk in memory, for tests. It can fail any call, and loses what was not synced.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard};

use crate::disk::{Disk, DiskFile};
use crate::{Listing, LocalStorage, Object, Result};

const ROOT: &str = "/data";

#[derive(Clone, Copy, Debug)]
pub struct Fault {
    /// Calls that still succeed first.
    pub after: usize,
    /// How many fail then. `usize::MAX` is a process that has died.
    pub count: usize,
    pub kind: ErrorKind,
}

#[derive(Clone, Copy, PartialEq)]
enum Node {
    Folder,
    File(usize),
}

#[derive(Default)]
struct State {
    /// Each file's bytes, and how many of them are synced.
    files: Vec<(Vec<u8>, usize)>,
    seen: BTreeMap<PathBuf, Node>,
    synced: BTreeMap<PathBuf, Node>,
    fault: Option<Fault>,
    calls: usize,
    failures: usize,
}

#[derive(Clone, Default)]
pub struct SimulatedDisk(Arc<Mutex<State>>);

impl SimulatedDisk {
    /// As a process that has just started would have it.
    pub fn storage(&self) -> Result<LocalStorage> {
        LocalStorage::on(Arc::new(self.clone()), Path::new(ROOT))
    }

    pub fn set_fault(&self, fault: Option<Fault>) {
        self.0.lock().fault = fault;
    }

    /// All calls so far, and those of them that were made to fail.
    pub fn calls_and_failures(&self) -> (usize, usize) {
        let state = self.0.lock();
        (state.calls, state.failures)
    }

    /// Each unsynced change of a name is kept or lost by itself, and unsynced bytes are
    /// cut or zeroed. `below(n)` is a random number under `n`.
    pub fn lose_power(&self, mut below: impl FnMut(usize) -> usize) {
        let state = &mut *self.0.lock();
        let paths: BTreeSet<PathBuf> =
            state.seen.keys().chain(state.synced.keys()).cloned().collect();
        let mut left = BTreeMap::new();
        // Parents sort first.
        for path in paths {
            let node = if below(2) == 0 { state.seen.get(&path) } else { state.synced.get(&path) };
            if let Some(&node) = node.filter(|_| has_parent(&left, &path)) {
                left.insert(path, node);
            }
        }
        for (bytes, synced) in
            state.files.iter_mut().filter(|(bytes, synced)| bytes.len() > *synced)
        {
            let (length, kept) = (bytes.len(), *synced + below(bytes.len() - *synced + 1));
            bytes.truncate(kept);
            bytes.resize(if below(2) == 0 { kept } else { length }, 0);
            *synced = bytes.len();
        }
        (state.seen, state.synced) = (left.clone(), left);
    }

    fn call(&self) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.0.lock();
        state.calls += 1;
        match &mut state.fault {
            Some(Fault { after: after @ 1.., .. }) => *after -= 1,
            Some(Fault { count: count @ 1.., kind, .. }) => {
                *count -= 1;
                let error = io::Error::new(*kind, "a simulated fault");
                state.failures += 1;
                return Err(error);
            }
            _ => {}
        }
        Ok(state)
    }
}

fn has_parent(nodes: &BTreeMap<PathBuf, Node>, path: &Path) -> bool {
    path.parent().is_some_and(|parent| parent == Path::new(ROOT) || nodes.contains_key(parent))
}

impl State {
    fn insert(&mut self, path: &Path, node: Node) -> io::Result<()> {
        if self.seen.contains_key(path) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        if !has_parent(&self.seen, path) {
            return Err(ErrorKind::NotFound.into());
        }
        self.seen.insert(path.to_owned(), node);
        Ok(())
    }

    fn file(&self, path: &Path) -> io::Result<usize> {
        let Some(&Node::File(number)) = self.seen.get(path) else {
            return Err(ErrorKind::NotFound.into());
        };
        Ok(number)
    }

    fn children(&self, folder: &Path) -> io::Result<Vec<(PathBuf, Node)>> {
        if !has_parent(&self.seen, &folder.join("child")) {
            return Err(ErrorKind::NotFound.into());
        }
        let children = self.seen.iter().filter(|(path, _)| path.parent() == Some(folder));
        Ok(children.map(|(path, &node)| (path.clone(), node)).collect())
    }
}

impl Disk for SimulatedDisk {
    fn create_file(&self, path: &Path) -> io::Result<Box<dyn DiskFile>> {
        let mut state = self.call()?;
        let number = state.files.len();
        state.insert(path, Node::File(number))?;
        state.files.push((Vec::new(), 0));
        Ok(Box::new(SimulatedFile(self.clone(), number)))
    }

    fn open_file(&self, path: &Path) -> io::Result<Arc<dyn Object>> {
        let number = self.call()?.file(path)?;
        Ok(Arc::new(SimulatedFile(self.clone(), number)))
    }

    fn move_file(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut state = self.call()?;
        let number = state.file(from)?;
        state.insert(to, Node::File(number))?;
        state.seen.remove(from);
        Ok(())
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.call()?.seen.remove(path).map(drop).ok_or_else(|| ErrorKind::NotFound.into())
    }

    fn create_folder(&self, path: &Path) -> io::Result<()> {
        self.call()?.insert(path, Node::Folder)
    }

    fn list_folder(&self, path: &Path) -> io::Result<Listing> {
        let (state, mut listing) = (self.call()?, Listing::default());
        for (path, node) in state.children(path)? {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            match node {
                Node::Folder => listing.folders.push(name),
                Node::File(number) => {
                    listing.objects.push((name, state.files[number].0.len() as u64))
                }
            }
        }
        Ok(listing)
    }

    fn remove_folder(&self, path: &Path) -> io::Result<()> {
        let mut state = self.call()?;
        if !state.children(path)?.is_empty() {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        state.seen.remove(path);
        Ok(())
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        let mut state = self.call()?;
        let children = state.children(path)?;
        state.synced.retain(|other, _| other.parent() != Some(path));
        state.synced.extend(children);
        Ok(())
    }
}

struct SimulatedFile(SimulatedDisk, usize);

impl Write for SimulatedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // Short writes let a fault land in the middle of a file.
        let taken = &bytes[..bytes.len().min(4096)];
        self.0.call()?.files[self.1].0.extend_from_slice(taken);
        Ok(taken.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl DiskFile for SimulatedFile {
    fn sync(&mut self) -> io::Result<()> {
        let (bytes, synced) = &mut self.0.call()?.files[self.1];
        *synced = bytes.len();
        Ok(())
    }
}

impl Object for SimulatedFile {
    fn size(&self) -> u64 {
        self.0.0.lock().files[self.1].0.len() as u64
    }

    fn read(&self, range: std::ops::Range<u64>) -> io::Result<Bytes> {
        let state = self.0.call()?;
        let bytes = state.files[self.1].0.get(range.start as usize..range.end as usize);
        bytes.map(Bytes::copy_from_slice).ok_or_else(|| ErrorKind::UnexpectedEof.into())
    }
}
