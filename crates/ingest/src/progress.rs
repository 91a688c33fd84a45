//! Progress bars, which show on a terminal and never in a pipe.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub fn progress_bar(label: String, steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}%  {eta} left")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(steps)
        .with_style(style)
        .with_message(label)
        .with_finish(ProgressFinish::AndClear)
}
