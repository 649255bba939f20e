//! Runs a complex parser in a child process, with bounded memory and time.

use std::io::{self, BufRead, BufReader, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::output::{Output, Step};
use crate::{Document, Options, Problem, Source};

/// The helper's first argument. Its second goes to [`read_for_parent`].
pub const READ_COMMAND: &str = "read-file";
/// Starts each of the child's lines, in case a parser prints too.
const MARK: u8 = 0x1e;
const MOST_MEMORY_BYTES: u64 = 2 << 30;
const LONGEST_SILENCE: Duration = Duration::from_secs(120);
const GAVE_UP: i32 = 3;

#[derive(Serialize, Deserialize)]
enum Message {
    Document(Document),
    Blank,
    Notice(String),
    Loss(String),
}

pub fn read_in_child(helper: &Path, out: &mut Output) -> Step {
    let job = serde_json::to_string(&(out.source, out.options)).map_err(io::Error::other)?;
    let mut command = Command::new(helper);
    command.args([READ_COMMAND, &job]).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut child = command.spawn()?;
    let relayed = child.stdout.take().map_or(Ok(()), |lines| relay(BufReader::new(lines), out));
    if relayed.is_err() {
        _ = child.kill();
    }
    let status = child.wait()?;
    relayed?;
    match status.code() {
        Some(0) => Ok(()),
        Some(GAVE_UP) => {
            Err(Problem::Crashed(format!("it found nothing in {LONGEST_SILENCE:?}")).into())
        }
        _ => Err(Problem::Crashed(format!("it ran out of memory or stack ({status})")).into()),
    }
}

fn relay(lines: impl BufRead, out: &mut Output) -> Step {
    for line in lines.split(b'\n') {
        let line = line?;
        let Some(at) = line.iter().position(|&byte| byte == MARK) else { continue };
        let (line, position, message) =
            serde_json::from_slice(&line[at + 1..]).map_err(io::Error::other)?;
        out.position.set(position);
        let document = match message {
            Message::Document(document) => Ok(document),
            Message::Blank => Err(Problem::Blank),
            Message::Notice(text) => Err(Problem::Notice(text)),
            Message::Loss(text) => Err(Problem::Other(text)),
        };
        out.send(line, document)?;
    }
    Ok(())
}

/// The child's side. It limits the whole process, so nothing else should run in it.
pub fn read_for_parent(job: &str) -> io::Result<()> {
    let (source, options): (Source, Options) = serde_json::from_str(job)?;
    #[cfg(unix)]
    for (resource, bytes) in
        [(rustix::process::Resource::Data, MOST_MEMORY_BYTES), (rustix::process::Resource::Core, 0)]
    {
        let limit = rustix::process::Rlimit {
            current: Some(bytes),
            ..rustix::process::getrlimit(resource)
        };
        _ = rustix::process::setrlimit(resource, limit);
    }
    // The parser has a thread of its own, so that this one can tell a hang from a slow parent.
    let ((sender, items), may_wait) = (mpsc::sync_channel(0), source.is_standard_input());
    let send = move |item| {
        if sender.send(item).is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    std::thread::Builder::new()
        .stack_size(16 << 20)
        .spawn(move || crate::read(&source, &options, send))?;
    loop {
        let crate::Item { place, document, position } = match items.recv_timeout(LONGEST_SILENCE) {
            Ok(item) => item,
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
            Err(RecvTimeoutError::Timeout) if may_wait => continue,
            Err(RecvTimeoutError::Timeout) => std::process::exit(GAVE_UP),
        };
        let message = match document {
            Ok(document) => Message::Document(document),
            Err(Problem::Blank) => Message::Blank,
            Err(Problem::Notice(text)) => Message::Notice(text),
            Err(problem) => Message::Loss(problem.to_string()),
        };
        let line = serde_json::to_vec(&(place.line, position, message))?;
        io::stdout().lock().write_all(&[&[MARK][..], &line, b"\n"].concat())?;
    }
}
