//! Printing, and writing files.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use tempfile::NamedTempFile;

/// Shows control characters as escapes, so that stored text cannot steer the terminal.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.replace("\r\n", "\n").chars() {
        match character {
            '\n' | '\t' => shown.push(character),
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
                shown.extend(character.escape_default())
            }
            _ if character.is_control() => shown.extend(character.escape_default()),
            _ => shown.push(character),
        }
    }
    shown
}

/// [`printable`], on one line.
pub fn one_line(text: &str) -> String {
    printable(text).replace('\n', "\\n")
}

/// Like `println!`, but a closed pipe is an error and not a panic.
pub fn print(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout().lock(), "{line}")
}

pub fn size(bytes: u64) -> String {
    bytesize::ByteSize(bytes).display().si().to_string()
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(count), if count == 1 { "" } else { "s" })
}

/// A backup that appears only once it is whole, so that a failure never spoils an older one.
pub struct WholeFile {
    pub writer: BufWriter<NamedTempFile>,
    path: PathBuf,
}

impl WholeFile {
    pub fn create(path: &Path) -> anyhow::Result<Self> {
        // Renaming would replace a device or a pipe instead of writing to it.
        ensure!(!path.exists() || path.is_file(), "{} is not an ordinary file", path.display());
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let file = NamedTempFile::new_in(path.parent().unwrap_or(&path));
        let file = file.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { writer: BufWriter::new(file), path })
    }

    pub fn finish(self) -> anyhow::Result<()> {
        let Self { writer, path } = self;
        let publish = || {
            let file = writer.into_inner()?;
            file.as_file().sync_all()?;
            file.persist(&path)?;
            let folder = path.parent().filter(|_| cfg!(unix));
            folder.map_or(Ok(()), |folder| std::fs::File::open(folder)?.sync_all())
        };
        publish().with_context(|| format!("cannot write {}", path.display()))
    }
}
