//! The `featherdex` command: the server, and a client for it.

mod arguments;
mod commands;
mod connection;
mod import;
mod info;
mod output;
mod progress;
mod search;

use std::io::{ErrorKind, IsTerminal};
use std::process::ExitCode;

use anyhow::Context;
use clap::Parser;
use featherdex_server::Settings;
use tracing_subscriber::EnvFilter;

use arguments::{Arguments, Command, ServeArguments};

fn main() -> ExitCode {
    let Arguments { url, command } = Arguments::parse();
    let result = match command {
        Command::Serve(arguments) => serve(&arguments),
        Command::Client(command) => tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .context("cannot start")
            .and_then(|runtime| runtime.block_on(commands::run(&url, command))),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    // Whoever reads our output, such as `head`, has seen enough.
    if error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    eprintln!("error: {}", output::printable(&connection::describe(&error)));
    ExitCode::FAILURE
}

fn serve(arguments: &ServeArguments) -> anyhow::Result<()> {
    let settings = Settings::load(arguments.config.as_deref(), &arguments.overrides())?;
    let filter = EnvFilter::try_new(&settings.log).context("bad log setting")?;
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_target(false);
    logs.with_writer(std::io::stderr).with_ansi(std::io::stderr().is_terminal()).init();
    Ok(featherdex_server::serve(settings)?)
}
