//! The `featherdex` command: the server, and a client for it.

mod arguments;
mod bulk;
mod commands;
mod connection;
mod copy;
mod documents;
mod file_flags;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod heap;
mod import;
mod info;
mod mcp;
mod objects;
mod output;
mod progress;
mod recovery;
mod reindex;
mod search;
mod search_flags;
mod settings_flags;
mod status;
mod sync;
mod upload;

use std::io::{ErrorKind, IsTerminal, Write};

use anyhow::Context;
use clap::CommandFactory;
use featherdex_server::{LogFormat, Settings};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

use arguments::{Arguments, Command};
use settings_flags::{AccessFlags, CommonFlags, EncoderFlags};

fn main() {
    // ONNX Runtime starts its telemetry as it loads, before its own switch can be reached.
    // SAFETY: no other thread exists yet.
    unsafe { std::env::set_var("ORT_DISABLE_TELEMETRY", "1") };
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    heap::return_large_blocks();
    let status = run(Arguments::read());
    _ = std::io::stdout().flush();
    // A thread may still be inside ONNX Runtime, and would crash if its exit handlers ran.
    // SAFETY: it has no preconditions, and nothing else is buffered.
    unsafe { libc::_exit(status) }
}

/// Returns the exit status.
fn run(Arguments { url, access, command }: Arguments) -> i32 {
    let result = match command {
        Command::Serve(flags) => set_up(&flags.worker.common, &flags, &access)
            .and_then(|settings| Ok(featherdex_server::serve(&settings)?)),
        Command::Worker(flags) => set_up(&flags.common, &flags, &access)
            .and_then(|settings| Ok(featherdex_server::work(&settings)?)),
        Command::Doctor(flags) => doctor(&flags, &access),
        Command::Copy(arguments) => copy::run(arguments),
        Command::Build(step) => set_up(&step.target().flags.common, &step.target().flags, &access)
            .and_then(|settings| bulk::run(&step, &settings)),
        Command::ReadFile { job } => featherdex_ingest::read_for_parent(&job).map_err(Into::into),
        Command::Completions { shell } => completions(shell),
        Command::Mcp { allow_writes } => block_on(mcp::run(url, access, allow_writes)),
        Command::Client(command) => block_on(commands::run(&url, access, command)),
    };
    let Err(error) = result else { return libc::EXIT_SUCCESS };
    // Whoever reads our output, such as `head`, has seen enough.
    if error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
    {
        return libc::EXIT_SUCCESS;
    }
    eprintln!("error: {}", output::printable(&connection::describe(&error)));
    libc::EXIT_FAILURE
}

fn block_on(work: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.context("cannot start")?.block_on(work)
}

fn completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // By way of memory, because the generator panics if its reader leaves.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "featherdex", &mut script);
    Ok(output::print(String::from_utf8_lossy(&script).trim_end())?)
}

/// Reads the settings and starts the log.
fn set_up(
    common: &CommonFlags,
    flags: &impl serde::Serialize,
    access: &AccessFlags,
) -> anyhow::Result<Settings> {
    let settings = common.settings(flags, access)?;
    // The library would take such a word for a module's name, and log nothing else.
    let is_no_level = |word: &&str| !word.contains('=') && word.parse::<LevelFilter>().is_err();
    if let Some(word) = settings.log.split(',').map(str::trim).find(is_no_level) {
        anyhow::bail!("bad log setting: {word:?} is not off, error, warn, info, debug or trace");
    }
    let filter = EnvFilter::try_new(&settings.log).context("bad log setting")?;
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_target(false);
    // A log on a full disk must not add complaints of its own.
    let logs = logs.with_writer(std::io::stderr).log_internal_errors(false);
    match settings.log_format {
        LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().flatten_event(true).with_span_list(false).init(),
    }
    Ok(settings)
}

fn doctor(flags: &EncoderFlags, access: &AccessFlags) -> anyhow::Result<()> {
    let settings = set_up(&flags.common, flags, access)?;
    let mut say = |line: String| _ = output::print(output::printable(&line));
    match featherdex_server::doctor(&settings, &mut say)? {
        0 => Ok(output::print("\nAll is well.")?),
        problems => anyhow::bail!("found {}", output::counted(problems as u64, "problem")),
    }
}
