//! Writes a manual page for `foldin`, and one for each of its commands, from the definitions behind `--help`.
//!
//! usage: cargo run --release --example manual_pages -- FOLDER

use std::fs::File;
use std::io::{Error, Result};
use std::path::Path;

use clap::Command;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};

const EXIT_STATUS: &str = "0 on success, 2 for a wrong call or setting, and 1 for any other failure.";
const FULL_MANUAL: &str =
    "The full manual and the example settings are in share/doc/foldin, under the prefix that foldin is in.";

fn main() -> Result<()> {
    let folder = std::env::args_os()
        .nth(1)
        .ok_or_else(|| Error::other("name the folder to write the pages to"))?;
    let mut program = foldin::cli::definition().disable_help_subcommand(true);
    // This gives each command its full name, and the flags that all commands share.
    program.build();
    for command in program.get_subcommands().chain([&program]) {
        write_page(command, Path::new(&folder))?;
    }
    Ok(())
}

fn write_page(command: &Command, folder: &Path) -> Result<()> {
    let page = Man::new(command.clone())
        .source(concat!("foldin ", env!("CARGO_PKG_VERSION")))
        // An empty date would be left out, and the source would take its place.
        .date("\"\"");
    let mut file = File::create(folder.join(page.get_filename()))?;
    page.render_title(&mut file)?;
    page.render_name_section(&mut file)?;
    page.render_synopsis_section(&mut file)?;
    page.render_description_section(&mut file)?;
    page.render_options_section(&mut file)?;
    if command.has_subcommands() {
        page.render_subcommands_section(&mut file)?;
    }
    closing_sections(command).to_writer(&mut file)
}

fn closing_sections(command: &Command) -> Roff {
    let mut roff = Roff::new();
    // clap_mangen would put the example under the heading "EXTRA".
    if let Some(after_help) = command.get_after_help() {
        roff.control("SH", ["EXAMPLE"]).control("nf", []);
        for line in after_help.to_string().lines().filter(|line| *line != "Example:") {
            roff.text([roman(line.trim())]);
        }
        roff.control("fi", []);
    }

    roff.control("SH", ["EXIT STATUS"]).text([roman(EXIT_STATUS)]);

    roff.control("SH", ["SEE ALSO"]);
    if !command.has_subcommands() {
        roff.text([bold("foldin"), roman("(1)")]).control("PP", []);
    }
    roff.text([roman(FULL_MANUAL)]);
    roff
}
