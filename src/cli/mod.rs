//! The command line. Each command has one small file: parse, call, print.

mod backup;
mod catalog_columns;
mod cut;
mod demo;
mod diff;
mod evaluate;
mod explain;
mod export;
mod file_flags;
mod global;
mod import;
mod inspect;
mod items_flag;
mod last_lists;
mod lists;
mod logging;
mod output;
mod predict;
mod recommend;
mod replay;
mod replay_log;
mod report;
mod run;
mod scale_out;
mod send;
mod serve;
mod similar;
mod train;
mod tune;
mod undo;

use clap::{CommandFactory, Parser, Subcommand};
use foldin_core::error::{ErrorKind, Result};
use global::{Global, GlobalFlags};

/// A streaming recommender: click and rating events in from Kafka, fresh lists out.
#[derive(Parser)]
#[command(
    name = "foldin",
    version,
    max_term_width = 110,
    after_help = "Example:\n  foldin train clicks.csv && foldin recommend --user 42"
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: GlobalFlags,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Run(run::Run),
    Serve(serve::Serve),
    Send(send::Send),
    Undo(undo::Undo),
    Replay(replay::Replay),
    Diff(diff::Diff),
    Train(train::Train),
    Inspect(inspect::Inspect),
    Recommend(recommend::Recommend),
    Predict(predict::Predict),
    Similar(similar::Similar),
    Explain(explain::Explain),
    Evaluate(evaluate::Evaluate),
    Tune(tune::Tune),
    Export(export::Export),
    Import(import::Import),
    Backup(backup::Backup),
    ScaleOut(scale_out::ScaleOut),
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = "Example:\n  source <(foldin completions bash)")]
    Completions {
        /// The shell to write the script for
        shell: clap_complete::Shell,
    },
}

impl Command {
    /// How much memory the command uses, where the settings do not say.
    fn memory_defaults(&self) -> &'static [(&'static str, &'static str)] {
        const MACHINE: (&str, &str) = ("memory.budget", "auto");
        /// For a command that reads each user once, so that keeping many would gain nothing.
        const STREAM: (&str, &str) = ("memory.cache", "64MB");
        match self {
            // Their results must not depend on the machine.
            Self::Replay(_) | Self::Evaluate(_) | Self::Tune(_) | Self::Demo(_) => &[],
            Self::Recommend(command) if !command.lists_users() => &[MACHINE, STREAM],
            Self::Export(_) => &[MACHINE, STREAM],
            _ => &[MACHINE],
        }
    }
}

/// The commands and flags, from which the completions and the manual pages are made.
pub fn definition() -> clap::Command {
    Arguments::command()
}

/// Runs the program, and exits with 0 on success, 2 for a wrong call or setting, and 1 for anything else.
pub fn main() -> ! {
    crate::background::exit(run())
}

/// Returns the exit code.
fn run() -> i32 {
    let Arguments { command, global } = Arguments::parse();
    let Err(error) =
        Global::new(global, command.memory_defaults()).and_then(|global| dispatch(command, &global))
    else {
        return 0;
    };
    if output::is_closed_pipe(&error) {
        return 0;
    }
    logging::report(&error);
    if error.kind() == ErrorKind::Usage { 2 } else { 1 }
}

fn dispatch(command: Command, global: &Global) -> Result<()> {
    match command {
        Command::Demo(command) => command.run(global),
        Command::Run(command) => command.run(global),
        Command::Serve(command) => command.run(global),
        Command::Send(command) => command.run(global),
        Command::Undo(command) => command.run(global),
        Command::Replay(command) => command.run(global),
        Command::Diff(command) => command.run(global),
        Command::Train(command) => command.run(global),
        Command::Inspect(command) => command.run(global),
        Command::Recommend(command) => command.run(global),
        Command::Predict(command) => command.run(global),
        Command::Similar(command) => command.run(global),
        Command::Explain(command) => command.run(global),
        Command::Evaluate(command) => command.run(global),
        Command::Tune(command) => command.run(global),
        Command::Export(command) => command.run(global),
        Command::Import(command) => command.run(global),
        Command::ScaleOut(command) => command.run(global),
        Command::Backup(command) => command.run(global),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut definition(), "foldin", &mut script);
            output::print(String::from_utf8_lossy(&script).trim_end())
        }
    }
}
