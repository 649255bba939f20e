//! A collection in shared storage is a chain of numbered manifests. Whoever creates the next has committed.
//!
//! The chain outlives a drop, so a number is never the newest twice. No step relies on a clock.

use std::io::{ErrorKind, Write};
use std::sync::Arc;

use prost::Message;

use crate::frame::{FRAME_BYTES, framed, header, unframe};
use crate::{FileName, Folder, Manifest, Outline, Result, SharedStorage, StoreError};

const MANIFESTS: &str = "manifests";
const UNTIDY: &str = "untidy";
/// How many later commits may pass before a writer has learnt whether its own counted.
const REMEMBERED_COMMITS: usize = 64;
const ATTEMPTS: usize = 3;

/// A bulk build under way, whose files no manifest names yet.
#[derive(Clone, PartialEq, Message)]
pub struct Build {
    #[prost(uint64, tag = "1")]
    pub id: u64,
    #[prost(uint64, tag = "2")]
    pub codebook: u64,
    #[prost(string, tag = "3")]
    pub model_fingerprint: String,
    #[prost(uint64, tag = "4")]
    pub expected_passages: u64,
    /// In seconds since 1970.
    #[prost(uint64, tag = "5")]
    pub started: u64,
}

/// What a manifest in shared storage holds.
#[derive(Clone, PartialEq, Message)]
pub struct Head {
    /// Unset once the collection is dropped.
    #[prost(message, optional, tag = "1")]
    pub manifest: Option<Manifest>,
    /// Names the folder of its files, which is new each time the collection is created.
    #[prost(fixed64, tag = "2")]
    pub folder: u64,
    /// The log files that apply on top of the segments, in order.
    #[prost(fixed64, repeated, tag = "3")]
    pub logs: Vec<u64>,
    /// A random number for each of the last commits, this one first.
    #[prost(fixed64, repeated, tag = "4")]
    pub tokens: Vec<u64>,
    /// Grows with every commit that does more than append to `logs`.
    #[prost(uint64, tag = "5")]
    pub epoch: u64,
    #[prost(uint64, tag = "6")]
    pub version: u64,
    #[prost(message, repeated, tag = "7")]
    pub outlines: Vec<Outline>,
    #[prost(message, repeated, tag = "8")]
    pub builds: Vec<Build>,
    /// When files last fell out of use, in seconds since 1970. Unset once they are collected.
    #[prost(uint64, optional, tag = "9")]
    pub untidy_since: Option<u64>,
}

impl Head {
    pub fn file_bytes(&self) -> u64 {
        (FRAME_BYTES + self.encoded_len()) as u64
    }
}

/// Number 0 stands before the first.
#[derive(Clone, Default)]
pub struct Link {
    pub number: u64,
    pub head: Head,
}

#[derive(Clone)]
pub struct Chain {
    storage: Arc<dyn SharedStorage>,
    collection: String,
    prefix: String,
}

pub fn random_number() -> u64 {
    let (high, low) = uuid::Uuid::new_v4().as_u64_pair();
    high ^ low
}

impl Chain {
    pub fn new(storage: Arc<dyn SharedStorage>, collection: &str) -> Self {
        let prefix = format!("{MANIFESTS}/{collection}");
        Self { storage, collection: collection.to_owned(), prefix }
    }

    pub fn folder(&self, folder: u64) -> Folder {
        Folder::new(self.storage.clone(), &format!("{}/{folder:016x}", self.collection))
    }

    /// The one in use, and any that an interrupted create or drop has left.
    pub fn folders(&self) -> Result<Vec<u64>> {
        let folders = Folder::new(self.storage.clone(), &self.collection).subfolders()?;
        Ok(folders.iter().filter_map(|name| u64::from_str_radix(name, 16).ok()).collect())
    }

    /// The newest link, if its number is over `number`.
    pub fn newer_than(&self, number: u64) -> Result<Option<Link>> {
        for _ in 0..ATTEMPTS {
            let Some(newest) = self.newest_number(number)? else { return Ok(None) };
            if let Some(link) = self.read(newest)? {
                return Ok(Some(link));
            }
        }
        Err(StoreError::io(&self.prefix, ErrorKind::NotConnected.into()))
    }

    /// Also for when the newest cannot be read.
    pub fn newest_number(&self, after: u64) -> Result<Option<u64>> {
        Ok(self.numbers_after(after)?.into_iter().max())
    }

    /// Makes `head` the link after `parent`. `None` if another writer got there first.
    pub fn commit(&self, parent: &Link, mut head: Head) -> Result<Option<Link>> {
        let (number, token) = (parent.number + 1, random_number());
        let earlier = parent.head.tokens.iter().copied();
        head.tokens = [token].into_iter().chain(earlier).take(REMEMBERED_COMMITS).collect();
        let (payload, path) = (head.encode_to_vec(), self.path(number));
        let bytes = framed(FileName::Manifest(number), &payload);
        let uncertain = |cause: String| StoreError::Uncertain { file: path.clone(), cause };
        let mut cause = String::new();
        for _ in 0..ATTEMPTS {
            // Its answer settles nothing: a refusal may come from our own first try, and
            // a success may be in a place that was collected long ago.
            let put = self.storage.put_new(&path, bytes.clone());
            let is_ours = self.is_ours(number, token, put.is_ok());
            match (is_ours.map_err(|it| uncertain(it.to_string()))?, put) {
                (Some(is_ours), _) => return Ok(is_ours.then_some(Link { number, head })),
                (None, Ok(())) => cause = "it is not listed".into(),
                (None, Err(error)) => match error.kind() {
                    ErrorKind::NotConnected | ErrorKind::AlreadyExists => cause = error.to_string(),
                    _ => return Err(StoreError::io(&path, error)),
                },
            }
        }
        Err(uncertain(cause))
    }

    /// Leaves or removes a note that the collection has garbage, for the next writer that starts.
    pub fn note_garbage(&self, has_garbage: bool) -> Result<()> {
        let path = format!("{UNTIDY}/{}", self.collection);
        let write = || {
            let mut upload = self.storage.create(&path)?;
            upload.write_all(&header()).and_then(|()| upload.finish())
        };
        if has_garbage { write() } else { self.storage.delete(&path) }
            .map_err(|it| StoreError::io(&path, it))
    }

    pub fn noted_for_garbage(storage: &dyn SharedStorage) -> Result<Vec<String>> {
        let listing = storage.list(UNTIDY).map_err(|error| StoreError::io(UNTIDY, error))?;
        Ok(listing.objects.into_iter().map(|(name, _)| name).collect())
    }

    /// Deletes the links before `number`.
    pub fn prune(&self, number: u64) -> Result<()> {
        let old = self.numbers_after(0)?.into_iter().filter(|&it| it < number);
        let old: Vec<_> = old.map(|it| self.path(it)).collect();
        self.storage.delete_all(&old).map_err(|error| StoreError::io(&self.prefix, error))
    }

    /// `None` while there is no link of that number.
    fn is_ours(&self, number: u64, token: u64, was_created: bool) -> Result<Option<bool>> {
        let Some(newest) = self.newest_number(number - 1)? else { return Ok(None) };
        if newest == number && was_created {
            return Ok(Some(true));
        }
        let newest =
            self.read(newest)?.map_or_else(|| self.newer_than(number - 1), |it| Ok(Some(it)))?;
        if let Some(&theirs) =
            newest.iter().find_map(|it| it.head.tokens.get((it.number - number) as usize))
        {
            return Ok(Some(theirs == token));
        }
        match self.read(number)? {
            Some(link) if link.head.tokens.first() != Some(&token) => Ok(Some(false)),
            _ => Err(StoreError::io(
                &self.prefix,
                std::io::Error::other("too many commits have followed"),
            )),
        }
    }

    fn numbers_after(&self, number: u64) -> Result<Vec<u64>> {
        let names = self.storage.list_after(&self.prefix, &FileName::Manifest(number).to_string());
        let names = names.map_err(|error| StoreError::io(&self.prefix, error))?;
        let numbers = names.iter().filter_map(|name| match FileName::parse(name)? {
            FileName::Manifest(it) if it > number => Some(it),
            _ => None,
        });
        Ok(numbers.collect())
    }

    /// `None` if it has been pruned.
    fn read(&self, number: u64) -> Result<Option<Link>> {
        let path = self.path(number);
        let bytes = match self.storage.get_fresh(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => bytes.map_err(|error| StoreError::io(&path, error))?,
        };
        let payload = unframe(FileName::Manifest(number), &path, &bytes)?.exact(&path)?;
        let head = Head::decode(payload).map_err(|error| StoreError::damaged(&path, error))?;
        let counts = [number, head.epoch, head.version].into_iter().max().unwrap_or(0);
        match &head.manifest {
            Some(manifest) => manifest.check(counts, &path)?,
            None if counts >= u64::MAX / 2 => {
                return Err(StoreError::damaged(&path, "a number in it is out of range"));
            }
            None => {}
        }
        Ok(Some(Link { number, head }))
    }

    fn path(&self, number: u64) -> String {
        format!("{}/{}", self.prefix, FileName::Manifest(number))
    }
}
