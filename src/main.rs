//! The `foldin` program.

/// It asks for huge pages, which a history that is read all over needs, and is quick with small blocks.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay`, which the bindings have no name for.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
/// With the default of a second, a retrain's next step begins while the last one's tables are still held.
const PURGE_DELAY_MILLIS: std::ffi::c_long = 50;

fn main() {
    // SAFETY: setting an option is unsafe only beside other threads, and none has been started.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MILLIS) };
    foldin::cli::main()
}
