//! The `foldin` program.

fn main() -> std::process::ExitCode {
    foldin::cli::main()
}
