//! How much memory this process may have.

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

/// In bytes: the machine's memory, or the limit of the process's container or service if that is lower.
pub(crate) fn memory() -> Option<u64> {
    let mut system = System::new().ok()?;
    system.refresh_memory();
    let own_group = sysinfo::get_current_pid().ok().and_then(|own| {
        system.refresh_processes_specifics(
            ProcessesToUpdate::Some(&[own]),
            false,
            ProcessRefreshKind::nothing(),
        );
        system.process(own)?.cgroup_limits()
    });
    let limits = own_group
        .into_iter()
        .chain(system.cgroup_limits())
        .map(|group| group.total_memory);
    limits
        .chain([system.total_memory()])
        .filter(|&bytes| bytes > 0)
        .min()
}

/// Huge pages cost a process with many threads some 70 MB, and more once its heap has holes.
#[cfg(feature = "cli")]
pub(crate) fn use_small_pages() {
    #[cfg(target_os = "linux")]
    let _ = rustix::thread::disable_transparent_huge_pages(true);
}
