//! The `foldin` program.

/// It asks for huge pages, which a history that is read all over needs, and is quick with small blocks.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    foldin::cli::main()
}
